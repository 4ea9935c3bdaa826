"""Finite fields, and Reed-Solomon and BCH codes on plain arrays."""
