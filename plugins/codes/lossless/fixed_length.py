"""Fixed-length codes, in which an error harms one symbol alone."""

from typing import Literal

import numpy as np
from pydantic import Field

from softbit import (
    Array,
    Bits,
    Codebook,
    Decoding,
    Encoding,
    SideReader,
    SoftDecoder,
    SourceCoder,
    StreamPlan,
    Symbols,
    kernel,
)


@kernel
def spell(words: Array, width: int) -> Array:
    """Turn `(frames, count)` numbers into `(frames, count * width)` bits, the most significant first."""
    bits = np.empty((words.shape[0], words.shape[1] * width), np.uint8)
    for frame in range(words.shape[0]):
        for t in range(words.shape[1]):
            for i in range(width):
                bits[frame, t * width + i] = words[frame, t] >> width - 1 - i & 1
    return bits


@kernel
def read_words(bits: Array, count: int, width: int) -> Array:
    """Undo `spell` on the first `count` words of each frame."""
    words = np.empty((len(bits), count), np.int64)
    for frame in range(len(bits)):
        row = bits[frame]
        for t in range(count):
            word = 0
            for i in range(width):
                word = word << 1 | row[np.uint64(t * width + i)]
            words[frame, t] = word
    return words


class FixedLength(SourceCoder):
    """Spells each symbol in as few bits as its alphabet allows."""

    name = "flc"
    takes = (Symbols,)
    gives = Bits
    fixed_layout = True
    offers = (Codebook,)

    mapping: Literal["natural", "gray"] = Field(
        default="natural", description="Binary numbers, or the Gray code, in which neighbours differ by one bit."
    )
    decoder: SoftDecoder | None = Field(default=None, description="A soft decoder, in place of hard decisions.")

    def _words(self, symbols: Array) -> Array:
        return symbols ^ symbols >> 1 if self.mapping == "gray" else symbols

    def encode_stream(self, stream: Symbols, context: Encoding) -> Bits:
        return Bits(spell(self._words(stream.rows), _width(stream)), priority=stream.priority)

    def plan_stream(self, layout: Symbols, side: SideReader) -> StreamPlan:
        symbols, width = np.arange(layout.alphabet), _width(layout)
        codebook = Codebook(self._words(symbols), np.full(layout.alphabet, width), symbols)
        return StreamPlan(layout, Bits.layout_of(layout.size * width, priority=layout.priority), codebook)

    def decode_stream(self, received: Bits, plan: StreamPlan, context: Decoding) -> Symbols:
        layout = plan.source
        assert isinstance(layout, Symbols)
        width, shape = _width(layout), (received.frames, *layout.shape)
        meanings = np.empty(1 << width, np.int32)
        meanings[self._words(np.arange(1 << width))] = np.arange(1 << width)
        symbols = meanings.take(read_words(received.data, layout.size, width)).reshape(shape)
        # A word that no symbol has betrays an error. It is marked as lost, with a guess in its place.
        lost = symbols >= layout.alphabet
        np.subtract(symbols, 1 << width >> 1, out=symbols, where=lost)
        if received.lost is not None:
            lost |= received.lost.reshape(*shape, width).any(axis=-1)
        return layout.with_data(symbols, lost if lost.any() else None)


def _width(stream: Symbols) -> int:
    return (stream.alphabet - 1).bit_length()
