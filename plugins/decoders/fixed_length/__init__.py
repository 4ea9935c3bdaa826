"""Soft source decoders of fixed-length codes."""
