"""Successive-cancellation decoders of polar codes."""
