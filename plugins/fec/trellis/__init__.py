"""Convolutional codes, their punctured families and their distances."""
