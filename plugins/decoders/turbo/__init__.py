"""Iterative decoders of turbo codes."""
