"""Codes from symbols to bits: fixed-length, prefix and arithmetic."""
