"""Soft source decoders of any prefix code."""
