"""BPSK and square QAM with Gray labels: mapping, demapping and the information that their bits carry.

The labels are those of 5G NR (3GPP TS 38.211, section 5.1): a symbol's bits go to the two axes in turn, and the
first on each axis is its sign. The axes are independent, so all the work is done on one of them. There the points
lie at the odd numbers, and `sharpness` is the square of half their distance over N0: a point x has the
likelihood exp(-sharpness (y - x)^2).
"""

import math
from functools import cache

import numpy as np

from softbit import Array, kernel

_NEGLIGIBLE = 1e-250
_LEAST_SHARPNESS = 1e-30


class Constellation:
    """BPSK, or a square QAM, with a mean energy of 1. `Constellation.of(order)` shares its tables."""

    def __init__(self, order: int) -> None:
        self.bits = order.bit_length() - 1
        self.axes = min(self.bits, 2)
        width = self.bits // self.axes
        places = np.arange(1 << width)
        self._positions = len(places) - 1 - 2.0 * places
        self._energy = self.axes * float(np.square(self._positions).mean())
        # Counted from the top, the standard's labels are the Gray code with all but the sign bit inverted.
        words = places ^ places >> 1 ^ (len(places) // 2 - 1)
        self._labels = (words[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)
        self._position_of = self._positions[np.argsort(words)]
        self._rivals = _rivals(self._labels)

    @staticmethod
    @cache
    def of(order: int) -> "Constellation":
        return Constellation(order)

    def symbols(self, bits: int) -> int:
        """Return how many symbols carry so many bits."""
        return -(-bits // self.bits)

    def modulate(self, bits: Array) -> Array:
        """Return the complex symbols of `(frames, length)` bits. Zeros fill the last one."""
        points = self._mapped(bits) / math.sqrt(self._energy)
        symbols: Array = points[..., 0] + 1j * points[..., 1:].sum(axis=-1)
        return symbols

    def demodulate(self, received: Array, esn0: Array | float, exact: bool = True) -> Array:
        """Return the LLRs of `(frames, count)` equalised symbols, at one Es/N0 or at one for each."""
        points = np.stack([received.real, received.imag][: self.axes], axis=-1) * math.sqrt(self._energy)
        return self._demapped(points, self._sharpness(esn0), exact)

    def through_noise(self, bits: Array, normal: Array, esn0: Array | float, exact: bool) -> Array:
        """Modulate, add noise and demodulate. `normal` has a standard normal value for each axis of each symbol."""
        points, sharpness = self._mapped(bits), self._sharpness(esn0)
        points += normal.reshape(points.shape) / np.sqrt(2 * sharpness)[..., None]
        return self._demapped(points, sharpness, exact)[:, : bits.shape[1]]

    def information(self, esn0: Array) -> Array:
        """Return, for each Es/N0, the sum over a symbol's bits of what the exact LLR tells of the bit."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(150)
        sharpness = self._sharpness(esn0[:, None, None])
        points = self._positions[:, None] + nodes / np.sqrt(2 * sharpness)
        llrs = self._demapped(points[..., None], sharpness, True).reshape(*points.shape, -1)
        doubts = np.logaddexp(0, llrs * (2.0 * self._labels[:, None] - 1)).sum(axis=-1).mean(axis=1) @ weights
        information: Array = np.maximum(self.bits - self.axes * doubts / weights.sum() / math.log(2), 0)
        return information

    def _sharpness(self, esn0: Array | float) -> Array:
        sharpness: Array = np.maximum(np.atleast_2d(esn0) / self._energy, _LEAST_SHARPNESS)
        return sharpness

    def _mapped(self, bits: Array) -> Array:
        """Return the positions on each axis: `(frames, symbols, axes)`."""
        shape = (len(bits), self.symbols(bits.shape[1]), self._labels.shape[1], self.axes)
        grouped = np.pad(bits, ((0, 0), (0, -bits.shape[1] % self.bits))).reshape(shape)
        points = np.empty((*shape[:2], self.axes))
        _map(grouped.reshape(-1, *shape[2:]), self._position_of, points.reshape(-1, self.axes))
        return points

    def _demapped(self, points: Array, sharpness: Array, exact: bool) -> Array:
        axes = points.shape[-1]
        each = np.broadcast_to(sharpness, points.shape[:-1]).flatten()
        llrs = _demap(points.reshape(-1, axes), each, self._labels, self._rivals, exact)
        return llrs.reshape(len(points), math.prod(points.shape[1:]) * self._labels.shape[1])


def _rivals(labels: Array) -> Array:
    """For each point and bit, the places of the nearest points on either side at which that bit differs.

    Where one side has none, the other side's stands twice.
    """
    places = np.arange(len(labels))
    rivals = np.empty((*labels.shape, 2), np.uint64)
    for place, bit in np.ndindex(labels.shape):
        others = places[labels[:, bit] != labels[place, bit]]
        after = np.searchsorted(others, place)
        rivals[place, bit] = others.take([after - 1, after], mode="clip")
    return rivals


@kernel
def _map(bits: Array, position_of: Array, points: Array) -> None:
    for symbol in range(len(bits)):
        for axis in range(bits.shape[2]):
            word = 0
            for bit in range(bits.shape[1]):
                word = word << 1 | bits[symbol, bit, axis]
            points[symbol, axis] = position_of[word]


@kernel
def _demap(points: Array, sharpness: Array, labels: Array, rivals: Array, exact: bool) -> Array:
    """Return LLRs of the shape `(symbols, bits of an axis, axes)`.

    Max-log compares the nearest point with its nearest rival. The exact LLR adds the logarithm of how much the
    other points on each side weigh beside these two, so it stays accurate where the likelihoods underflow.
    """
    count, width = labels.shape
    llrs = np.empty((len(points), width, points.shape[1]), np.float32)
    weights = np.empty(count)
    exact = exact and count > 2
    latest, decay = -1.0, 0.0
    for symbol in range(len(points)):
        # In units of the distance between points, counted from the top one.
        scale = 4 * sharpness[symbol]
        if exact and scale != latest:
            latest, decay = scale, math.exp(-2 * scale)
        for axis in range(points.shape[1]):
            y = (count - 1 - points[symbol, axis]) / 2
            nearest = int(min(max(y + 0.5, 0.0), count - 1.0))
            if exact:
                # From one point to the next a Gaussian falls by a ratio that itself falls by a constant.
                weights[nearest] = 1.0
                for side in (-1, 1):
                    weight, ratio = 1.0, math.exp(min(scale * (2 * side * (y - nearest) - 1), 0.0))
                    for place in range(nearest + side, count if side > 0 else -1, side):
                        weight = weight * ratio if weight > _NEGLIGIBLE else 0.0
                        weights[place], ratio = weight, ratio * decay
            for bit in range(width):
                before, after = rivals[nearest, bit, 0], rivals[nearest, bit, 1]
                rival = before if abs(y - before) < abs(y - after) else after
                margin = scale * (nearest - np.float64(rival)) * (2 * y - nearest - rival)
                label = labels[nearest, bit]
                if exact:
                    same = other = 0.0
                    for place in range(count):
                        differs = labels[place, bit] != label
                        same += 0.0 if differs else weights[place]
                        other += weights[place] if differs else 0.0
                    share = weights[rival] / other if weights[rival] > _NEGLIGIBLE else 1.0
                    margin += math.log(same * share)
                llrs[symbol, bit, axis] = -margin if label else margin
    return llrs
