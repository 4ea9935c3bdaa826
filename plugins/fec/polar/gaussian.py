"""Ranking the inputs of the polar transform by the Gaussian approximation to density evolution.

Trifonov, "Efficient design and decoding of polar codes", 2012. Each LLR is taken to be Gaussian with mean m and
variance 2 m. Means add where LLRs do, and where bits are added, so do the values psi(m) = -ln E[tanh(L / 2)].

Both ends of a link must arrive at the same ranks, so all of it is done in integers: a value v is held as 2^20 ln v,
and the two functions that are needed come from a table.
"""

from functools import cache
from pathlib import Path

import numpy as np

from softbit import Array

UNIT = 1 << 20
_STEP = UNIT // 8
_LOWEST = -16 * UNIT
_LN_4, _LN_DECIBEL = 1453635, 241444
_HUNDREDTHS = range(-3000, 3001, 25)

_RELIABLE = 2907270
"""A mean of 16. Where the worst input that carries a bit has it, list decoders lose about one block in a thousand."""


@cache
def _tables() -> tuple[Array, Array]:
    """Return ln psi(e^x) for x from -16 in steps of 1/8, and ln(1 + e^-x) for x from 0."""
    text = (Path(__file__).parent / "tables" / "gaussian_approximation.txt").read_text("ascii")
    psi, softplus = (np.array(line.split(), np.int64) for line in text.splitlines() if not line.startswith("#"))
    return psi, softplus


def _interpolated(table: Array, x: Array) -> Array:
    index, rest = np.divmod(np.clip(x, 0, (len(table) - 1) * _STEP - 1), _STEP)
    return np.asarray(table[index] + (table[index + 1] - table[index]) * rest // _STEP)


def _sum(a: Array, b: Array) -> Array:
    return np.asarray(np.maximum(a, b) + _interpolated(_tables()[1], np.abs(a - b)))


def _check_node(a: Array, b: Array) -> Array:
    psi = _tables()[0]
    total = np.clip(_sum(_interpolated(psi, a - _LOWEST), _interpolated(psi, b - _LOWEST)), psi[-1], psi[0])
    index = np.clip(np.searchsorted(-psi, -total) - 1, 0, len(psi) - 2)
    return np.asarray(_LOWEST + index * _STEP + (psi[index] - total) * _STEP // (psi[index] - psi[index + 1]))


def log_means(copies: Array, shortened: Array, esn0_db: float) -> Array:
    """Return 2^20 ln of the mean LLR of each input, where position i of the word is sent `copies[i]` times with BPSK.

    >>> np.exp(log_means(np.ones(2, int), np.zeros(0, int), 0.0) / UNIT).round(1).tolist()
    [2.3, 8.0]
    """
    channel = np.full(len(copies), _LN_4 + round(esn0_db * 100) * _LN_DECIBEL // 100)
    means = np.where(copies > 0, channel, _LOWEST)
    for copy in range(1, int(copies.max())):
        means = np.where(copies > copy, _sum(means, channel), means)
    means[shortened] = _LOWEST + len(_tables()[0]) * _STEP
    nodes = means[None]
    while nodes.shape[1] > 1:
        upper, lower = np.hsplit(nodes, 2)
        nodes = np.stack([_check_node(upper, lower), _sum(upper, lower)], axis=1).reshape(2 * len(nodes), -1)
    return nodes.ravel()


def gaussian_sequence(copies: Array, shortened: Array, carried: int, esn0_db: float | None) -> Array:
    """Return the inputs from the least reliable to the most.

    Without an Es/N0, the design is for the lowest, in steps of 0.25 dB, at which `carried` inputs are reliable.
    """
    if esn0_db is None:
        low, high = 0, len(_HUNDREDTHS) - 1
        while low < high:
            middle = (low + high) // 2
            reliable = np.count_nonzero(log_means(copies, shortened, _HUNDREDTHS[middle] / 100) >= _RELIABLE)
            low, high = (low, middle) if reliable >= carried + len(shortened) else (middle + 1, high)
        esn0_db = _HUNDREDTHS[low] / 100
    return np.argsort(log_means(copies, shortened, esn0_db), kind="stable")
