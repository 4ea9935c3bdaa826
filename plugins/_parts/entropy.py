"""Entropies, in bits."""

import numpy as np


def binary_entropy(p: float) -> float:
    """Return -p log2 p - (1 - p) log2 (1 - p)."""
    return -sum(q * float(np.log2(q)) for q in (p, 1 - p) if q > 0)
