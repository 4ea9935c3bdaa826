"""The design of scalar quantisers: uniform, with a dead zone, and Lloyd-Max."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from softbit import Array

_LLOYD_ROUNDS = 200
_STEPS_TRIED = 24


@dataclass(frozen=True, eq=False)
class Cells:
    """A scalar quantiser: rising `levels`, the `thresholds` between them, and the value of a lost sample.

    >>> cells = Cells.stepped(first=-1, count=3, step=2.0)
    >>> cells.levels.tolist(), cells.indices(np.array([-5, 0.9, 1])).tolist()
    ([-2.0, 0.0, 2.0], [0, 1, 2])
    """

    levels: Array
    thresholds: Array
    rest: float = 0.0

    @classmethod
    def nearest(cls, levels: Array, rest: float = 0.0) -> Self:
        """Return the quantiser that picks the nearest of these levels."""
        return cls(levels, (levels[1:] + levels[:-1]) / 2, rest)

    @classmethod
    def stepped(cls, first: float, count: int, step: float, zone: float = 1.0, centre: float = 0.0) -> Self:
        """Return `count` cells a step apart, from `first` steps off the centre. The central one is `zone` wide."""
        index = first + np.arange(count)
        borders = index[:-1] + 0.5
        levels, thresholds = (centre + step * (k + np.sign(k) * (zone - 1) / 2) for k in (index, borders))
        return cls(levels, thresholds, float(np.clip(centre, levels[0], levels[-1])))

    def indices(self, values: Array) -> Array:
        """Return the cell of each value. One on a threshold goes to the cell above."""
        return np.searchsorted(self.thresholds, values, "right")


class Histogram:
    """Values sorted and summed, so that any quantiser's error takes time in its cells, not in the values."""

    def __init__(self, values: Array) -> None:
        self.values = np.sort(values.astype(np.float64), axis=None) if values.size else np.zeros(1)
        self.mean = float(self.values.mean())
        centred = self.values - self.mean
        self._sums = np.concatenate([[0], np.cumsum(centred)])
        self._energy = float(centred @ centred)

    def _moments(self, cells: Cells) -> tuple[Array, Array]:
        """Return each cell's count of values, and their sum about the mean."""
        edges = np.concatenate([[0], np.searchsorted(self.values, cells.thresholds), [len(self.values)]])
        return np.diff(edges), np.diff(self._sums[edges])

    def error(self, cells: Cells) -> float:
        """Return the sum of squared errors."""
        counts, sums = self._moments(cells)
        levels = cells.levels - self.mean
        return max(self._energy + float(counts @ levels**2 - 2 * sums @ levels), 0.0)

    def best_step(self, count: int, zone: float = 1.0) -> float:
        """Return the step at which `count` cells, centred on the mean, have the least error."""
        widest = 2 * float(np.abs(self.values[[0, -1]] - self.mean).max()) / max(count - 1, 1)
        best = widest / 16
        for spread in (16.0, 1.3):
            steps = best * np.geomspace(1 / spread, spread, _STEPS_TRIED)
            best = min(steps, key=lambda s: self.error(Cells.stepped((1 - count) / 2, count, s, zone, self.mean)))
        return float(best)

    def lloyd_max(self, count: int) -> Cells:
        """Return a quantiser whose levels are the centroids of their cells, starting from the best uniform one.

        This is the iteration of Lloyd, "Least squares quantization in PCM", 1982. It ends at a local minimum of the
        squared error.
        """
        cells = Cells.stepped((1 - count) / 2, count, self.best_step(count), centre=self.mean)
        for _ in range(_LLOYD_ROUNDS):
            counts, sums = self._moments(cells)
            levels = np.where(counts > 0, self.mean + sums / np.maximum(counts, 1), cells.levels)
            if np.array_equal(levels, cells.levels):
                break
            cells = Cells.nearest(levels, self.mean)
        return cells
