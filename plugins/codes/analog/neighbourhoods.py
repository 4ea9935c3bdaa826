"""Sums over blocks and neighbourhoods of the last two axes of an array. On integers they are exact."""

import numpy as np

from softbit import Array, kernel

CLASSES_PER_OCTAVE = 8
"""A variance is handled as its *class*: eight times its binary logarithm, as a whole number."""

UNSENT = -(1 << 14)
"""The class of a place that is never sent."""


def class_of(variance: Array | float) -> Array:
    """Return the unrounded class of a variance."""
    return np.asarray(CLASSES_PER_OCTAVE * np.log2(np.maximum(variance, 1e-60, dtype=np.float64)))


def block_sums(values: Array, rows: int, columns: int) -> Array:
    """Return the sum of each block. Those at the far edges may be smaller."""
    height, width = values.shape[-2:]
    across = np.add.reduceat(values, np.arange(0, height, rows), axis=-2) if rows > 1 else values
    return np.asarray(np.add.reduceat(across, np.arange(0, width, columns), axis=-1))


def enlarged(values: Array, rows: int, columns: int, shape: tuple[int, ...]) -> Array:
    """Repeat each value over a block, up to the last two lengths of `shape`. The last values fill what remains."""
    down = np.minimum(np.arange(shape[-2]) // rows, values.shape[-2] - 1)
    across = np.minimum(np.arange(shape[-1]) // columns, values.shape[-1] - 1)
    return np.asarray(values.take(across, axis=-1).take(down, axis=-2))


def blurred(values: Array) -> Array:
    """Return the mean over 3 x 3 neighbours, weighted 1, 2, 1 each way. Edges are repeated."""
    planes = np.ascontiguousarray(values).reshape(-1, *values.shape[-2:])
    total = np.empty_like(planes)
    _binomial_sums(planes, total)
    scaled = np.right_shift(total, 4, out=total) if values.dtype.kind == "i" else np.multiply(total, 1 / 16, out=total)
    return np.asarray(scaled.reshape(values.shape))


@kernel
def _binomial_sums(planes: Array, total: Array) -> None:
    count, height, width = planes.shape
    down = np.empty(width + 2, planes.dtype)
    for plane in range(count):
        for y in range(height):
            above, row, below = planes[plane, max(y - 1, 0)], planes[plane, y], planes[plane, min(y + 1, height - 1)]
            for x in range(width):
                down[x + 1] = above[x] + below[x] + row[x] + row[x]
            down[0], down[width + 1] = down[1], down[width]
            sums = total[plane, y]
            for x in range(width):
                sums[x] = down[x] + down[x + 2] + down[x + 1] + down[x + 1]
