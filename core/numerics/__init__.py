"""Compiled kernels and random numbers."""
