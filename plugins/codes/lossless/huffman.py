"""Huffman codes, of limited length and in canonical form, so that their lengths alone describe them."""

import numpy as np
from pydantic import Field

from softbit import MAX_WORD_BITS, Array, Codebook, ConfigError, SideReader, SideWriter, StreamError, Symbols
from softbit.plugins.codes.lossless.prefix import PrefixCoder
from softbit.plugins.codes.lossless.words import count_symbols


def huffman_lengths(weights: Array, limit: int = MAX_WORD_BITS) -> Array:
    """Return the word lengths of the best prefix code with none above `limit`; -1 where a weight is 0.

    This is the package-merge algorithm of Larmore and Hirschberg, which gives a Huffman code when the limit
    does not bind.
    """
    weights = np.asarray(weights, np.float64)
    used = np.flatnonzero(weights > 0)
    if len(used) > 1 << limit:
        raise ConfigError(f"Words of at most {limit} bits cannot tell {len(used)} symbols apart. Allow longer ones.")
    used = used[np.argsort(weights[used], kind="stable")]
    leaves = items = weights[used]
    rounds = [np.ones(len(leaves), bool)]
    for _ in range(min(limit, len(leaves) - 1) - 1):
        merged = np.concatenate([leaves, items[: len(items) - 1 : 2] + items[1::2]])
        order = np.argsort(merged, kind="stable")
        items = merged[order]
        rounds.append(order < len(leaves))
    lengths = np.where(weights > 0, 0, -1)
    taken = max(2 * len(leaves) - 2, 0)
    for is_leaf in reversed(rounds):
        count = int(is_leaf[:taken].sum())
        lengths[used[:count]] += 1
        taken = 2 * (taken - count)
    return lengths


def canonical_codebook(lengths: Array) -> Codebook:
    """Return the code with these lengths whose words rise with their length, then with their symbol."""
    symbols = np.flatnonzero(lengths >= 0)
    symbols = symbols[np.argsort(lengths[symbols], kind="stable")]
    spare = MAX_WORD_BITS - lengths[symbols].astype(np.int64)
    shares = 1 << spare
    return Codebook((np.cumsum(shares) - shares) >> spare, MAX_WORD_BITS - spare, symbols)


def write_lengths(lengths: Array, side: SideWriter) -> None:
    """Neighbouring symbols have similar lengths, so their differences are sent."""
    side.integers(np.diff(lengths, prepend=-1))


def read_lengths(alphabet: int, side: SideReader, limit: int = MAX_WORD_BITS) -> Array:
    lengths: Array = np.cumsum(side.integers(alphabet, limit + 1)) - 1
    if lengths.min() < -1 or lengths.max() > limit or np.exp2(-lengths[lengths >= 0]).sum() > 1:
        raise StreamError("The lengths in the side information belong to no prefix code.")
    return lengths


class Huffman(PrefixCoder):
    """A Huffman code for each stream. Its table is side information, unless `probabilities` fix it."""

    name = "huffman"

    probabilities: tuple[float, ...] | None = Field(
        default=None, min_length=1, description="Agreed weights of the symbols. Every symbol gets a word, even at 0."
    )
    max_length: int = Field(default=MAX_WORD_BITS, ge=1, le=MAX_WORD_BITS, description="The longest word allowed.")

    def design(self, stream: Symbols, side: SideWriter) -> None:
        if self.probabilities is None and stream.alphabet > 1:
            counts = count_symbols(stream.data.ravel(), stream.alphabet)
            write_lengths(huffman_lengths(counts, self.max_length), side)

    def codebook(self, layout: Symbols, side: SideReader) -> Codebook:
        if self.probabilities is None and layout.alphabet > 1:
            return canonical_codebook(read_lengths(layout.alphabet, side, self.max_length))
        weights = np.zeros(layout.alphabet)
        given = (self.probabilities or ())[: layout.alphabet]
        weights[: len(given)] = given
        return canonical_codebook(huffman_lengths(weights.clip(min=1e-300), self.max_length))
