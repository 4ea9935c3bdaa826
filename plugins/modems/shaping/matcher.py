"""A constant-composition distribution matcher, by arithmetic coding in integers.

Schulte and Böcherer, "Constant composition distribution matching", 2016. The k message bits are a binary fraction.
The unit interval is divided among all the sequences of one composition, as by drawing from an urn, and the message
picks the sequence in whose part it lies. If no part is wider than 2^-k, none holds two messages.
"""

import math

import numpy as np

from softbit import Array, kernel

_PRECISION = 62
_WHOLE = 1 << _PRECISION
_SPARE_BITS = 1
"""Rounding widens a part by under 0.01 bit for a sequence of 2^20 symbols."""


def matched_bits(counts: Array) -> int:
    """Return how many bits the sequences with these counts can carry: log2 of the multinomial, less a spare bit.

    >>> matched_bits(np.array([4, 4]))  # there are 70
    5
    """
    sequences = math.lgamma(int(counts.sum()) + 1) - sum(math.lgamma(int(count) + 1) for count in counts)
    return max(int(sequences / math.log(2)) - _SPARE_BITS, 0)


def match(bits: Array, counts: Array) -> Array:
    """Turn `(blocks, k)` bits into `(blocks, n)` symbols, of which `counts[a]` in each block are `a`.

    >>> symbols = match(np.array([[1, 0, 1, 1, 0]]), np.array([4, 4]))
    >>> symbols.tolist(), unmatch(symbols, np.array([4, 4]), 5)[0].tolist()
    ([[1, 0, 1, 0, 1, 0, 0, 1]], [[1, 0, 1, 1, 0]])
    """
    symbols = np.empty((len(bits), int(counts.sum())), np.int16)
    for message, sequence in zip(np.array(bits, np.uint8), symbols, strict=True):
        _match(message, counts.astype(np.int64), sequence)
    return symbols


def unmatch(symbols: Array, counts: Array, length: int) -> tuple[Array, Array]:
    """Undo `match`. Return `(blocks, length)` bits, and which blocks lacked the composition; those give zeros."""
    bits, failed = np.zeros((len(symbols), length), np.uint8), np.ones(len(symbols), bool)
    for block, sequence in enumerate(np.array(symbols, np.int16)):
        if np.array_equal(np.bincount(sequence, minlength=len(counts)), counts):
            digits = np.zeros(max(length, len(sequence) * len(counts).bit_length()) + 2 * _PRECISION, np.uint8)
            _unmatch(sequence, counts.astype(np.int64), length, digits)
            bits[block], failed[block] = digits[:length], False
    return bits, failed


@kernel
def _match(bits: Array, urn: Array, symbols: Array) -> None:
    """An arithmetic decoder. `offset` is how far the message lies above the lower end of the interval."""
    width, offset, read = 1, 0, 0
    for at in range(len(symbols)):
        while width <= _WHOLE // 2:
            width, offset, read = 2 * width, 2 * offset + (bits[read] if read < len(bits) else 0), read + 1
        left = len(symbols) - at
        step = width // left
        ball, symbol, below = min(offset // step, left - 1), 0, 0
        while below + urn[symbol] <= ball:
            below, symbol = below + urn[symbol], symbol + 1
        offset -= below * step
        width = width - below * step if below + urn[symbol] == left else urn[symbol] * step
        urn[symbol] -= 1
        symbols[at] = symbol


@kernel
def _unmatch(symbols: Array, urn: Array, length: int, digits: Array) -> None:
    """An arithmetic encoder. It writes the interval's lower end, rounded up to `length` bits."""
    width, low, written = _WHOLE, 0, 0
    for at in range(len(symbols)):
        while width <= _WHOLE // 2:
            digits[written] = low >> _PRECISION - 1
            width, low, written = 2 * width, (low & _WHOLE // 2 - 1) << 1, written + 1
        left, symbol = len(symbols) - at, symbols[at]
        step, below = width // left, urn[:symbol].sum()
        low += below * step
        if low >= _WHOLE:
            low -= _WHOLE
            _increment(digits, written)
        width = width - below * step if below + urn[symbol] == left else urn[symbol] * step
        urn[symbol] -= 1
    for place in range(_PRECISION):
        digits[written + place] = low >> _PRECISION - 1 - place & 1
    if digits[length:].any():
        _increment(digits, length)


@kernel(inline="always")
def _increment(digits: Array, length: int) -> None:
    for place in range(length - 1, -1, -1):
        digits[place] ^= 1
        if digits[place]:
            break
