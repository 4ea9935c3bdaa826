"""Between softbit's streams and a network's tensors: pictures as (1, 3, H, W) in 0..1, and symbols at unit power."""

import math

import numpy as np

from softbit import Array, kernel


def picture_tensor(pixels: Array, size: tuple[int, int]) -> Array:
    """Return a picture, padded to `size` with its last row and column. Grey goes into all three channels."""
    tensor = np.empty((1, 3, *size), np.float32)
    _planes(np.atleast_3d(pixels), np.float32(np.iinfo(pixels.dtype).max), tensor[0])
    return tensor


def fill_picture(pixels: Array, tensor: Array) -> bool:
    """Undo `picture_tensor` into `pixels`, with clipping and rounding. Return whether all values were finite."""
    planes = np.ascontiguousarray(tensor[0], np.float32)
    if pixels.ndim == 2:
        planes = planes.mean(axis=0, keepdims=True)
    fill = _fill_grey if pixels.ndim == 2 else _fill_colour
    return bool(fill(planes, np.float32(np.iinfo(pixels.dtype).max), pixels.reshape(len(pixels), -1)))


def unit_symbols(tensor: Array) -> Array:
    """Pair a tensor's values, in their order, into complex symbols of mean power 1. A zero completes an odd one.

    >>> unit_symbols(np.array([[3, 0, -3]])).tolist()
    [(1+0j), (-1+0j)]
    """
    values = np.zeros(tensor.size + tensor.size % 2)
    values[: tensor.size] = tensor.ravel()
    if peak := max(values.max(), -values.min()):
        values /= peak  # so that no square overflows
        values *= math.sqrt(len(values) / 2 / np.square(values).sum())
    return values.astype(np.float32).view(np.complex64)


def symbol_tensor(symbols: Array, shape: tuple[int, ...]) -> Array:
    """Undo the pairing of `unit_symbols`."""
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)[: math.prod(shape)].reshape(shape)


@kernel
def _planes(pixels: Array, peak: np.float32, planes: Array) -> None:
    height, width, channels = pixels.shape
    for channel in range(3):
        for y in range(planes.shape[1]):
            row, plane = pixels[min(y, height - 1), :, channel % channels], planes[channel, y]
            for x in range(width):
                plane[x] = row[x]
            plane[width:] = row[width - 1]
            for x in range(len(plane)):
                plane[x] /= peak


@kernel
def _fill_colour(planes: Array, peak: np.float32, rows: Array) -> bool:
    finite = True
    for y in range(len(rows)):
        row, reds, greens, blues = rows[y], planes[0, y], planes[1, y], planes[2, y]
        for x in range(len(row) // 3):
            red, green, blue = reds[x], greens[x], blues[x]
            finite &= abs(red) + abs(green) + abs(blue) < np.float32(np.inf)
            row[3 * x], row[3 * x + 1], row[3 * x + 2] = _level(red, peak), _level(green, peak), _level(blue, peak)
    return finite


@kernel
def _fill_grey(planes: Array, peak: np.float32, rows: Array) -> bool:
    finite = True
    for y in range(len(rows)):
        for x in range(rows.shape[1]):
            finite &= abs(planes[0, y, x]) < np.float32(np.inf)
            rows[y, x] = _level(planes[0, y, x], peak)
    return finite


@kernel(inline="always")
def _level(value: np.float32, peak: np.float32) -> np.int32:
    scaled = value * peak + np.float32(0.5)
    return np.int32((scaled if scaled < peak else peak) if scaled > 0 else np.float32(0))
