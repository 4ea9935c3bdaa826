"""The source's layout as side information: its type, its size, and any sample rate."""

import math

import numpy as np

from softbit.config.errors import InputError, StreamError
from softbit.signals.samples import Samples
from softbit.signals.side import SideReader, SideWriter
from softbit.signals.streams import Bits, Image, Stream, Symbols

MAX_SOURCE_VALUES = 1 << 28
"""The most values (pixels times colours, samples, symbols or bits) that one frame of a source may have."""

_KINDS: tuple[type[Stream], ...] = (Image, Samples, Symbols, Bits)
_TIMED = len(_KINDS)
"""The kind of samples that have a rate."""

_RATE_PRECISION = 23
_SIZE_ORDER = 9
_MAX_DIMENSIONS = 8


def write_layout(stream: Stream, side: SideWriter) -> None:
    if type(stream) not in _KINDS or len(stream.shape) > _MAX_DIMENSIONS or stream.size > MAX_SOURCE_VALUES:
        raise InputError(
            f"Cannot send {stream!r}: a source is an Image, Samples, Symbols or Bits, with at most "
            f"{_MAX_DIMENSIONS} dimensions and {MAX_SOURCE_VALUES:,} values."
        )
    rate = stream.sample_rate if isinstance(stream, Samples) else None
    if rate is not None and not 1e-30 < rate < 1e30:
        raise InputError(f"A sample rate is a positive number of samples a second, not {rate}.")
    side.count(_KINDS.index(type(stream)) if rate is None else _TIMED)
    if rate is not None:
        side.real(rate, _RATE_PRECISION)
    shape = stream.shape
    if isinstance(stream, Image):
        side.flag(stream.peak > 255)
        side.flag(len(shape) == 3)
        shape = shape[:2]
    else:
        side.count(len(shape) - 1)
    for length in shape:
        side.count(length, _SIZE_ORDER)
    if isinstance(stream, Symbols):
        side.count(stream.alphabet - 1, 4)


def read_layout(side: SideReader) -> Stream:
    number = side.count(most=_TIMED)
    kind, rate = (Samples, side.real(_RATE_PRECISION)) if number == _TIMED else (_KINDS[number], None)
    if rate is not None and rate <= 0:
        raise StreamError(f"The header claims a sample rate of {rate}.")
    deep, colour = (side.flag(), side.flag()) if kind is Image else (False, False)
    dimensions = 2 if kind is Image else side.count(most=0 if kind is Bits else _MAX_DIMENSIONS - 1) + 1
    shape = [side.count(_SIZE_ORDER, MAX_SOURCE_VALUES) for _ in range(dimensions)] + [3] * colour
    if math.prod(max(length, 1) for length in shape) > MAX_SOURCE_VALUES:
        raise StreamError(f"The header claims a size of {shape}, past the limit of {MAX_SOURCE_VALUES:,} values.")
    if rate is not None:
        return Samples.layout_of(*shape, sample_rate=rate)
    if kind is Symbols:
        return Symbols.layout_of(*shape, alphabet=side.count(4, (1 << 31) - 2) + 1)
    return Image(np.empty((0, *shape), np.uint16)) if deep else kind.layout_of(*shape)
