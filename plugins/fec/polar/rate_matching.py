"""Fitting a polar code to any length, as 3GPP TS 38.212 does in clauses 5.3.1 and 5.4.1, and that standard's tables.

K bits are carried, checks included, by a transform of size N, and E bits are sent.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from softbit import Array

SUB_BLOCKS = 32


@cache
def table(name: str) -> Array:
    """Return one of the standard's tables: "sequence", "sub_blocks" or "input_interleaver"."""
    lines = (Path(__file__).parent / "tables" / f"nr_{name}.txt").read_text("ascii").splitlines()
    values = np.array(" ".join(line for line in lines if not line.startswith("#")).split(), np.int64)
    values.flags.writeable = False
    return values


def transform_size(carried: int, sent: int) -> int:
    """Return the least power of two that holds E bits, or half of it where repeating a few bits is better.

    >>> transform_size(50, 128), transform_size(50, 140), transform_size(100, 140)
    (128, 128, 256)
    """
    size = 1 << (sent - 1).bit_length()
    return size // 2 if 16 * sent <= 9 * size and 16 * carried < 9 * sent else size


class Selection(NamedTuple):
    """Which positions of a word are sent, in order; which are known to be zero; and which inputs that freezes."""

    sent: Array
    shortened: Array
    frozen: Array

    def most_reliable(self, sequence: Array, size: int, count: int) -> Array:
        """Return the last `count` inputs that remain of a `sequence`, which may be that of a longer code."""
        usable = sequence[(sequence < size) & ~np.isin(sequence, self.frozen)]
        return np.asarray(usable[len(usable) - count :])


def selection(size: int, carried: int, sent: int) -> Selection:
    """Repeat, puncture (at rates up to 7/16) or shorten a word. One of under 32 bits is never punctured."""
    order = np.arange(size)
    if size >= SUB_BLOCKS:
        order = order.reshape(SUB_BLOCKS, -1)[table("sub_blocks")].ravel()
    if sent >= size:
        return Selection(np.resize(order, sent), order[:0], order[:0])
    if 16 * carried > 7 * sent or size < SUB_BLOCKS:
        return Selection(order[:sent], order[sent:], order[sent:])
    lowest = -(-(3 * size - 2 * sent) // 4) if 4 * sent >= 3 * size else -(-(9 * size - 4 * sent) // 16)
    return Selection(order[size - sent :], order[:0], np.union1d(order[: size - sent], np.arange(lowest)))
