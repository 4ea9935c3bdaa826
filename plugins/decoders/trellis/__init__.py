"""Decoders of any code that a trellis describes."""
