"""Transforms, quantisers, entropy codes, multiplexers and image coders."""
