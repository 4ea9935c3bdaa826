"""Turning rows of bits into symbols of up to 16 bits and back, top bit first."""

import numpy as np

from softbit import Array


def packed(bits: Array, width: int) -> Array:
    """Turn `(rows, count * width)` bits into `(rows, count)` of `uint16`.

    >>> packed(np.array([[1, 0, 0, 0, 1, 1]], np.uint8), 3).tolist()
    [[4, 3]]
    """
    if width == 1:
        return bits.astype(np.uint16)
    if width in (8, 16):
        return np.ascontiguousarray(np.packbits(bits, axis=1)).view(f">u{width // 8}").astype(np.uint16)
    symbols = np.zeros((len(bits), bits.shape[1] // width), np.uint16)
    for place in range(width):
        symbols <<= 1
        symbols |= bits[:, place::width]
    return symbols


def unpacked(symbols: Array, width: int) -> Array:
    """Undo `packed`."""
    if width == 1:
        return symbols.astype(np.uint8)
    if width in (8, 16):
        return np.unpackbits(symbols.astype(f">u{width // 8}", order="C").view(np.uint8), axis=1)
    bits = np.empty((len(symbols), symbols.shape[1] * width), np.uint8)
    for place in range(width):
        bits[:, place::width] = symbols >> width - 1 - place & 1
    return bits
