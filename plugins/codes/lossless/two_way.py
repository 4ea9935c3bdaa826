"""Parsing the packets of a reversible code from both ends.

A packet that parses forward into exactly its bits and its symbols is accepted. Otherwise it is parsed backward too.
Each pass stops where it proves an error: at bits that spell no word, at a lost bit, or where the packet runs out.

One wrong bit leaves the forward pass right before its word and the backward pass right after it. So the parser looks
for a symbol at which the two leave a gap that is one bit away from a word, and joins them there; of several such
places, at the middle one. If there is none, they meet half way between the points where they stopped. A code with
little redundancy proves an error late, and giving up all that is in doubt would cost more than it saves, so only the
symbols that neither pass reaches are marked as lost.
"""

from typing import NamedTuple, Self

import numpy as np

from softbit import MAX_WORD_BITS, Array, Bits, Codebook, kernel
from softbit.plugins.codes.lossless.words import parsing_tables

_LOST_BIT = 2


class TwoWayParser(NamedTuple):
    """The trees of a fix-free code and of its mirror image, and the guess at a symbol that neither pass reaches."""

    forward: Array
    backward: Array
    filler: int

    @classmethod
    def of(cls, code: Codebook) -> Self:
        """Build both trees. A code with no bits to read gets empty ones."""
        words, lengths, symbols = (a.astype(np.int64) for a in (code.words, code.lengths, code.symbols))
        places = np.arange(lengths.max(initial=0))
        mirrored = (words[:, None] >> places & 1) @ (1 << places[::-1]) >> len(places) - lengths
        forward, backward = (parsing_tables(own, lengths, symbols)[0][: lengths.sum()] for own in (words, mirrored))
        return cls(forward, backward, int(symbols[lengths.argmin()]) if len(symbols) else 0)

    def parse(self, received: Bits, bit_borders: Array, symbol_borders: Array) -> tuple[Array, Array]:
        """Return the `(frames, count)` symbols of packets with these borders, and a mask of those that are guesses."""
        symbols = np.full((received.frames, symbol_borders[-1]), self.filler, np.int32)
        lost = np.zeros(symbols.shape, bool)
        if len(self.forward):
            bits = np.where(False if received.lost is None else received.lost, np.uint8(_LOST_BIT), received.data)
            _parse(bits, bit_borders, symbol_borders, self, symbols, lost)
        return symbols, lost


@kernel
def _read(bits: Array, tree: Array, symbols: Array, borders: Array) -> tuple[int, int]:
    """Parse up to `len(symbols)` words. Return their number and the bits read, and note the bits that t words take."""
    count = node = borders[0] = 0
    for position in range(len(bits)):
        if count == len(symbols):
            return count, position
        node = 0 if bits[position] == _LOST_BIT else tree[node, bits[position]]
        if node == 0:
            return count, position + 1
        if node < 0:
            symbols[count], borders[count + 1], node = ~node, position + 1, 0
            count += 1
    return count, len(bits)


@kernel
def _mended(bits: Array, tree: Array) -> int:
    """Return a symbol whose word differs from these bits in one place, or -1."""
    for wrong in range(len(bits) if len(bits) <= MAX_WORD_BITS else 0):
        node = 0
        for position in range(len(bits)):
            node = 0 if bits[position] == _LOST_BIT else tree[node, bits[position] ^ (position == wrong)]
            if node < 0 and position == len(bits) - 1:
                return int(~node)
            if node <= 0:
                break
    return -1


@kernel
def _parse(
    bits: Array, bit_borders: Array, symbol_borders: Array, parser: TwoWayParser, symbols: Array, lost: Array
) -> None:
    size = symbols.shape[1]
    heads, tails, mends = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64), np.empty((size, 2), np.int64)
    from_end = np.empty(size, np.int32)
    for frame in range(len(bits)):
        for packet in range(len(symbol_borders) - 1):
            own, first = bits[frame, bit_borders[packet] : bit_borders[packet + 1]], symbol_borders[packet]
            out, count = symbols[frame, first : symbol_borders[packet + 1]], symbol_borders[packet + 1] - first
            ahead, forward_stop = _read(own, parser.forward, out, heads)
            if ahead == count and forward_stop == len(own):
                continue
            behind, backward_stop = _read(own[::-1].copy(), parser.backward, from_end[:count], tails)
            sure_ahead = sure_behind = found = 0
            for t in range(count):
                sure_ahead += t < ahead and heads[t + 1] <= len(own) - backward_stop
                sure_behind += t < behind and tails[t + 1] <= len(own) - forward_stop
                if t <= ahead and count - 1 - t <= behind:
                    mends[found, 0] = t
                    mends[found, 1] = _mended(own[heads[t] : len(own) - tails[count - 1 - t]], parser.forward)
                    found += mends[found, 1] >= 0
            join = min(max((sure_ahead + count - sure_behind) // 2, count - behind), ahead)
            if found:
                join = mends[found // 2, 0] + 1
                out[join - 1] = mends[found // 2, 1]
            for t in range(join, count):
                if t < count - behind:
                    lost[frame, first + t] = True
                else:
                    out[t] = from_end[count - 1 - t]
