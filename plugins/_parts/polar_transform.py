"""Arikan's transform on eight words at once: byte i of an array holds position i of each, a word in each bit."""

import numpy as np

from softbit import Array, kernel


def sliced_words(size: int) -> Array:
    """Return zeros for words of this size. A short word gets more, which the transform leaves at zero."""
    return np.zeros(max(size, 8), np.uint8)


@kernel(_nrt=False)
def transform(sliced: Array) -> None:
    """Turn u into x = u F in place, or x into u: the transform is its own inverse.

    >>> words = np.array([0, 0, 0, 1, 0, 0, 2, 0], np.uint8)
    >>> transform(words)
    >>> words.tolist()
    [3, 1, 3, 1, 2, 0, 2, 0]
    """
    eights = sliced.view(np.uint64)
    for i in range(len(eights)):
        eight = eights[i]
        eight ^= eight >> np.uint64(8) & np.uint64(0x00FF00FF00FF00FF)
        eight ^= eight >> np.uint64(16) & np.uint64(0x0000FFFF0000FFFF)
        eights[i] = eight ^ eight >> np.uint64(32)
    half = 1
    while 4 * half <= len(eights):  # two stages in one pass
        for group in range(len(eights) // 4):
            first, step = np.uint64(group + 3 * (group & -half)), np.uint64(half)
            second, third = first + step, first + step + step
            last = eights[third + step]
            eights[third] ^= last
            eights[first] ^= eights[second] ^ eights[third]
            eights[second] ^= last
        half *= 4
    if half < len(eights):
        for i in range(half):
            eights[i] ^= eights[np.uint64(i + half)]


@kernel(_nrt=False)
def gather(sliced: Array, positions: Array, gathered: Array) -> None:
    """Set `gathered[i]` to `sliced[positions[i]]`."""
    for i in range(len(positions)):
        gathered[i] = sliced[np.uint64(positions[i])]


@kernel(_nrt=False)
def unslice(sliced: Array, word: int, bits: Array) -> None:
    """Fill `bits` with the first positions of one of the eight words."""
    mask = np.uint8(1 << word)
    for i in range(len(bits)):
        bits[i] = np.uint8(sliced[i] & mask) != 0


@kernel(_nrt=False)
def sum_of_terms(sliced: Array, word: int, terms: Array) -> np.uint64:
    """Return the exclusive or of the `terms` at the ones of one of the eight words."""
    total, mask = np.uint64(0), np.uint8(1 << word)
    for i in range(len(terms)):
        total ^= terms[i] & np.uint64(-np.int64(np.uint8(sliced[i] & mask) != 0))
    return total
