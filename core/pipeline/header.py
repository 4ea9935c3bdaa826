"""Side information on its way to the receiver: the source's layout, and the header that carries it all.

A sent header has two parts, each protected on its own: a preamble of fixed length (the format's version, a tag
of the chain, the length of the side information), and the side information itself.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from softbit.config.errors import ConfigError, InputError, StreamError
from softbit.signals.side import SideReader, SideWriter
from softbit.signals.streams import Array, Bits, Image, Samples, Stream, Symbols

if TYPE_CHECKING:
    from softbit.chain.chain import Chain
    from softbit.pipeline.receiver import Receiver

FORMAT_VERSION = 1
MAX_SOURCE_VALUES = 1 << 28
"""The most values (pixels times colours, samples, symbols or bits) that one frame of a source may have."""

UNREADABLE = "The header is unreadable: the stream is cut short or too damaged, or this chain did not make it."

_VERSION_BITS, _TAG_BITS, _LENGTH_BITS = 4, 12, 24
_PREAMBLE_BITS = _VERSION_BITS + _TAG_BITS + _LENGTH_BITS
_KINDS: tuple[type[Stream], ...] = (Image, Samples, Symbols, Bits)
_SIZE_ORDER = 9
_MAX_DIMENSIONS = 8


def write_layout(stream: Stream, side: SideWriter) -> None:
    if type(stream) not in _KINDS or len(stream.shape) > _MAX_DIMENSIONS or stream.size > MAX_SOURCE_VALUES:
        raise InputError(
            f"Cannot send {stream!r}: a source is an Image, Samples, Symbols or Bits, with at most "
            f"{_MAX_DIMENSIONS} dimensions and {MAX_SOURCE_VALUES:,} values."
        )
    side.count(_KINDS.index(type(stream)))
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
    kind = _KINDS[side.count(most=len(_KINDS) - 1)]
    deep, colour = (side.flag(), side.flag()) if kind is Image else (False, False)
    dimensions = 2 if kind is Image else side.count(most=0 if kind is Bits else _MAX_DIMENSIONS - 1) + 1
    shape = [side.count(_SIZE_ORDER, MAX_SOURCE_VALUES) for _ in range(dimensions)] + [3] * colour
    if math.prod(max(length, 1) for length in shape) > MAX_SOURCE_VALUES:
        raise StreamError(f"The header claims a size of {shape}, past the limit of {MAX_SOURCE_VALUES:,} values.")
    if kind is Symbols:
        return Symbols.layout_of(*shape, alphabet=side.count(4, (1 << 31) - 2) + 1)
    return Image(np.empty((0, *shape), np.uint16)) if deep else kind.layout_of(*shape)


def window(received: Stream, start: int, length: int) -> Stream:
    """Return `length` values of each frame from `start` on. What lies past the end counts as lost."""
    if (start, length) == (0, received.size):
        return received
    data = received.data[:, start : start + length]
    lost = None if received.lost is None else received.lost[:, start : start + length]
    if missing := length - data.shape[1]:
        padding = ((0, 0), (0, missing))
        lost = np.pad(np.zeros(data.shape, bool) if lost is None else lost, padding, constant_values=True)
        data = np.pad(data, padding)
    return received.with_data(data, lost)


class Header:
    """Protects side information with the stages of `protection`, and recovers it."""

    def __init__(self, protection: Chain, tag: int) -> None:
        self._protection = protection
        self.stages = protection.stages
        self._tag = tag % (1 << _TAG_BITS)
        self._receivers: dict[int, Receiver] = {}

    def length(self, side_bits: int) -> int:
        """Return how many channel bits carry this much side information."""
        return sum(self._receiver(part).length for part in (_PREAMBLE_BITS, side_bits) if part)

    def encode(self, side: Array) -> Array:
        if len(side) >= 1 << _LENGTH_BITS:
            raise ConfigError(f"A header holds under {1 << _LENGTH_BITS:,} bits, not {len(side):,}.")
        preamble = SideWriter()
        preamble.fixed(FORMAT_VERSION, _VERSION_BITS)
        preamble.fixed(self._tag, _TAG_BITS)
        preamble.fixed(len(side), _LENGTH_BITS)
        parts = [part for part in (preamble.to_bits(), side) if len(part)]
        return np.concatenate([self._protection.encode(Bits(part)).wire.data[0] for part in parts])

    def decode(self, received: Stream) -> list[Array | StreamError]:
        """Return each frame's side information, or the reason why it cannot be had."""
        results = self._part(received, 0, _PREAMBLE_BITS)
        by_length: dict[int, list[int]] = {}
        for frame, preamble in enumerate(results):
            if not isinstance(preamble, StreamError):
                try:
                    by_length.setdefault(self._side_length(preamble, received.size), []).append(frame)
                except StreamError as error:
                    results[frame] = error
        start = self.length(0)
        for length, frames in by_length.items():
            body = window(received, start, self.length(length) - start).take(frames)
            for frame, side in zip(frames, self._part(body, 0, length), strict=True):
                results[frame] = side
        return results

    def _side_length(self, preamble: Array, available: int) -> int:
        reader = SideReader(preamble)
        if (version := reader.fixed(_VERSION_BITS)) != FORMAT_VERSION:
            raise StreamError(
                f"The stream claims format version {version}, and this softbit reads version {FORMAT_VERSION}. "
                "It comes from a later softbit, or is no softbit stream."
            )
        if reader.fixed(_TAG_BITS) != self._tag:
            raise StreamError("The stream was made by another chain. Decode it with the chain that encoded it.")
        if (length := reader.fixed(_LENGTH_BITS)) > available:
            raise StreamError("The stream ends within its header.")
        return length

    def _part(self, received: Stream, start: int, length: int) -> list[Array | StreamError]:
        if not length:
            return [np.zeros(0, np.uint8)] * received.frames
        receiver = self._receiver(length)
        bits = receiver.decode(window(received, start, receiver.length)).estimate
        failed = np.zeros(bits.frames, bool) if bits.lost is None else bits.lost.sum(axis=1) > 0
        return [StreamError(UNREADABLE) if bad else row for row, bad in zip(bits.data, failed, strict=True)]

    def _receiver(self, length: int) -> Receiver:
        if length not in self._receivers:
            self._receivers[length] = self._protection.receiver_for(Bits.layout_of(length))
        return self._receivers[length]
