"""A Reed-Solomon erasure code over GF(2^16), of any length up to 65,536, in time n log n.

Symbol n of a word is P(n), for the polynomial P of degree below k whose values at 0 to k - 1 are the message. Any k
symbols fix P, so encoding and decoding are one job: from the values at k points, find those at others.

The method is that of Lin, Chung and Han, "Novel polynomial basis and its application to Reed-Solomon erasure codes"
(2014). Let L be the polynomial whose roots are the unknown points below 2^m. Then P L is known at all 2^m points,
and at an unknown one P = (P L)' / L'. The derivative is taken between an inverse and a forward additive FFT.
"""

from functools import cache

import numpy as np

from softbit import Array, kernel
from softbit.plugins._parts.algebraic.galois import GaloisField, galois_field

POLYNOMIAL = 0x1100B
SYMBOL_BITS = 16
MOST_SYMBOLS = 1 << SYMBOL_BITS


def values_at(wanted: Array, known: Array, values: Array) -> Array:
    """Return `(len(wanted), words)` symbols, given the `(k, words)` `values` at the k different points `known`.

    >>> line = values_at(np.arange(4), np.array([0, 1]), np.array([[5], [7]], np.uint16))
    >>> line.ravel().tolist(), values_at(np.arange(2), np.array([2, 3]), line[2:]).ravel().tolist()
    ([5, 7, 1, 3], [5, 7])
    """
    field, size = galois_field(POLYNOMIAL), 1 << int(max(wanted.max(initial=0), known.max())).bit_length()
    places = np.full(size, -1)
    places[known] = np.arange(len(known))
    result: Array = values[places[wanted]]
    if len(known) > 1 and (missing := places[wanted] < 0).any():
        logs, work = _locator_logs(places < 0, field), np.zeros((size, values.shape[1]), np.uint16)
        work[known] = field.exp[field.log[values] + logs[known, None]]
        _differentiate(work, *_constants(), field)
        unknown = wanted[missing]
        result[missing] = field.exp[field.log[work[unknown]] + (-logs[unknown, None] % field.period)]
    return result


def _locator_logs(unknown: Array, field: GaloisField) -> Array:
    """Return log L at the known points and log L' at the others. Both are sums of log(x + e) over the unknown e."""
    logs = np.append(0, field.log[1 : len(unknown)]).astype(np.int64)
    spectrum = _walsh(unknown.astype(np.int64)) * (_walsh(logs) % field.period) % field.period
    sums: Array = _walsh(spectrum) * (MOST_SYMBOLS // len(unknown)) % field.period  # 2^16 is 1 in this modulus
    return sums


def _walsh(values: Array) -> Array:
    for level in range(len(values).bit_length() - 1):
        low, high = values.reshape(-1, 2, 1 << level).transpose(1, 0, 2)
        values = np.stack([low + high, low - high], axis=1).ravel()
    return values


@cache
def _constants() -> tuple[Array, Array]:
    """Return the logarithms of the FFT's factors, and of the derivatives of the basis's factors.

    W(j) is the polynomial whose roots are the points below 2^j, scaled to be 1 at 2^j. It is linear over GF(2), so its
    derivative is a constant. The butterflies of level j from the point b on use W(j)(b), which is kept at b + 2^j.
    """
    field = galois_field(POLYNOMIAL)
    factors, slopes = np.zeros(MOST_SYMBOLS, np.int64), np.zeros(SYMBOL_BITS, np.int64)
    unscaled, slope = np.arange(MOST_SYMBOLS), 0  # W(j) at the multiples of 2^j
    for level in range(SYMBOL_BITS):
        scale, even = int(field.log[unscaled[1]]), unscaled[::2]
        factors[1 << level :: 2 << level] = field.log[field.product(even, field.power(-scale))]
        slopes[level], slope = (slope - scale) % field.period, slope + scale
        unscaled = field.product(even, even ^ unscaled[1])
    return factors, slopes


@kernel(_nrt=False, forceinline=True)
def _add_product(work: Array, target: int, source: int, factor: int, field: GaloisField) -> None:
    for word in range(work.shape[1]):
        work[target, word] ^= field.exp[np.uint64(field.log[work[source, word]] + factor)]


@kernel(_nrt=False)
def _differentiate(work: Array, factors: Array, slopes: Array, field: GaloisField) -> None:
    """Replace the values of polynomials at all points below `len(work)` by those of their derivatives."""
    size, words = work.shape
    half = 1
    while half < size:
        for start in range(0, size, 2 * half):
            for low in range(start, start + half):
                for word in range(words):
                    work[low + half, word] ^= work[low, word]
                _add_product(work, low, low + half, factors[start + half], field)
        half *= 2
    for term in range(size):
        for word in range(words):
            work[term, word] = 0
        for level in range(SYMBOL_BITS):
            if term < term ^ 1 << level < size:
                _add_product(work, term, term ^ 1 << level, slopes[level], field)
    while half > 1:
        half //= 2
        for start in range(0, size, 2 * half):
            for low in range(start, start + half):
                _add_product(work, low, low + half, factors[start + half], field)
                for word in range(words):
                    work[low + half, word] ^= work[low, word]
