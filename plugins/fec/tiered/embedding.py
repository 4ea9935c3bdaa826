"""Layers in the order of their worth, so that every beginning of the whole is as good as its length allows.

This is the rate-distortion ordering of Taubman, "High Performance Scalable Image Compression with EBCOT" (2000), for
a tree of layers: as a price per bit falls, more and more of each layer gains more than it costs.
"""

from bisect import bisect_left

import numpy as np

from softbit import Array, Layers
from softbit.plugins.fec.layered.values import HEADER_BITS, Curves, lossless_choice
from softbit.plugins.fec.tiered.table import TierTables

_PRICES_IN_OCTAVE = 6
_OCTAVES = 70
_EXTRA_BITS = 1
"""What a layer's header takes here beyond `HEADER_BITS`."""


class Embedding:
    """The pieces of one frame's layers, the most valuable first, as far as `most` bits reach.

    `bits` and `distortions` are its distortion-rate curve. `bits` includes an estimate of the layers' headers.
    """

    def __init__(self, layers: Layers, most: int) -> None:
        self._layers, self._tables = layers, TierTables(layers.parents)
        curves = Curves.of(layers)
        owners = np.repeat(np.arange(len(layers.parents)), np.diff(curves.first))
        opens = np.arange(len(owners)) == curves.first[owners]
        sizes, gains = (values - ~opens * np.roll(values, 1) for values in (curves.marks, curves.gains))
        steps = _entry_steps(curves, layers.parents, owners, most)
        order = np.argsort(steps, kind="stable")[: np.count_nonzero(np.isfinite(steps))]
        self._owners, self._ends = owners[order], np.cumsum(sizes[order])
        self.blank = float(layers.distortion_at(0))
        self.bits: Array = np.append(0, np.cumsum((sizes + (HEADER_BITS + _EXTRA_BITS) * opens)[order]))
        self.distortions: Array = np.minimum.accumulate(self.blank - np.append(0, np.cumsum(gains[order])))

    def distortion(self, bits: Array) -> Array:
        """Read the curve."""
        return np.asarray(np.interp(bits, self.bits, self.distortions))

    def tiers(self, capacities: list[int]) -> tuple[list[Array], list[Array]]:
        """Fill tiers of at most so many bits in turn. Return their bits, and the layers' lengths after each."""
        tiers, lengths, position = [], [self._lengths(0)], 0
        for capacity in capacities:
            position = self._reach(position, capacity)
            lengths.append(self._lengths(position))
            tiers.append(self._tables.tier(self._layers, *lengths[-2:]))
        return tiers, lengths[1:]

    def _reach(self, start: int, capacity: int) -> int:
        """Return how far a tier gets that begins `start` bits into the order."""
        before, last = self._lengths(start), min(start + capacity, int(self._ends.max(initial=0)))

        def too_long(end: int) -> bool:
            return len(self._tables.table(self._layers, before, self._lengths(end))) + end - start > capacity

        return start + bisect_left(range(start + 1, last + 1), True, key=too_long)

    def _lengths(self, position: int) -> Array:
        sizes = np.diff(np.minimum(self._ends, position), prepend=0)
        return np.bincount(self._owners, sizes, len(self._layers.parents)).astype(np.int64)


def _entry_steps(curves: Curves, parents: Array, owners: Array, most: int) -> Array:
    """Return for each point of the curves how often the price must fall before it is chosen, or infinity."""
    steps = np.full(len(owners), np.inf)
    highest = float((curves.gains / curves.marks).max(initial=0))
    for step in range(_OCTAVES * _PRICES_IN_OCTAVE):
        lengths = lossless_choice(curves, parents, highest * 2 ** (-step / _PRICES_IN_OCTAVE))
        steps[(curves.marks <= lengths[owners]) & (steps > step)] = step
        if lengths.sum() >= most or np.isfinite(steps).all():
            break
    return steps
