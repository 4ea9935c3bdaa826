"""Decoders of any code that a parity-check matrix describes."""
