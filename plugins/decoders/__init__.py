"""Soft source decoders, source models, and soft decoders of channel codes."""
