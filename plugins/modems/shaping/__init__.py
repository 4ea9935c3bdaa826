"""Probabilistic shaping with a multilevel code: coded modulation close to the Gaussian capacity."""
