"""Huffman codes, of limited length. In canonical form their lengths alone describe them."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from softbit import (
    MAX_WORD_BITS,
    Array,
    Codebook,
    ConfigError,
    Encoding,
    SideReader,
    SideWriter,
    Signal,
    StreamError,
    Symbols,
)
from softbit.plugins.codes.lossless.prefix import PrefixCoder
from softbit.plugins.codes.lossless.spelling import read_spelling, resilient_words, tree_words, write_spelling
from softbit.plugins.codes.lossless.words import count_symbols


def huffman_lengths(weights: Array, limit: int = MAX_WORD_BITS) -> Array:
    """Return the word lengths of the best prefix code with none above `limit`; -1 where a weight is 0.

    This is the package-merge algorithm (Larmore and Hirschberg, "A fast algorithm for optimal length-limited Huffman
    codes", 1990), which gives a Huffman code when the limit does not bind.

    >>> huffman_lengths(np.array([8, 4, 0, 2, 1])).tolist(), huffman_lengths(np.array([8, 4, 0, 2, 1]), 2).tolist()
    ([1, 2, -1, 3, 3], [2, 2, -1, 2, 2])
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
    """Return the lengths that `write_lengths` wrote, having checked Kraft's inequality."""
    lengths: Array = np.cumsum(side.integers(alphabet, limit + 1)) - 1
    if lengths.min() < -1 or lengths.max() > limit or np.exp2(-lengths[lengths >= 0]).sum() > 1:
        raise StreamError("The lengths in the side information belong to no prefix code.")
    return lengths


class Huffman(PrefixCoder):
    """A Huffman code for each stream. Its table is side information, unless `probabilities` fix it.

    Its lengths l minimise the sum of count[a] l[a] over all prefix codes (Huffman, "A method for the construction of
    minimum-redundancy codes", 1952). Many codes have those lengths, and on a noisy channel they differ by several dB:
    `spelling` chooses among them. A frame of symbols becomes one stream of bits, in packets.

    >>> Huffman().encode_stream(Symbols([0, 0, 1, 0, 2], alphabet=3), Encoding()).data
    array([[0, 0, 1, 0, 0, 1, 1]], dtype=uint8)
    """

    name = "huffman"

    probabilities: tuple[float, ...] | None = Field(
        default=None, min_length=1, description="Agreed weights of the symbols. Every symbol gets a word, even at 0."
    )
    max_length: int = Field(default=MAX_WORD_BITS, ge=1, le=MAX_WORD_BITS, description="The longest word allowed.")
    spelling: Literal["canonical", "tree", "resilient"] = Field(
        default="canonical",
        description="Which code of the optimal lengths: words that rise with their length; Huffman's tree, with 0 on "
        "each lighter branch; or the code that a search finds to suffer least from errors in this stream. The last two "
        "cost a few bits of side information for each word.",
    )

    def design(self, stream: Symbols, side: SideWriter) -> None:
        fitted = self._is_fitted(stream)
        if not fitted and self.spelling != "resilient":
            return
        counts = count_symbols(stream.data.ravel(), stream.alphabet)
        lengths = huffman_lengths(counts if fitted else self._agreed_weights(stream), self.max_length)
        if fitted:
            write_lengths(lengths, side)
        if self.spelling != "canonical" and self._sends_words(code := canonical_codebook(lengths)):
            if self.spelling == "tree":
                write_spelling(tree_words(code.lengths, counts[code.symbols]), code.lengths, side)
            else:
                write_spelling(resilient_words(code, stream, counts), code.lengths, side)

    def codebook(self, layout: Symbols, side: SideReader) -> Codebook:
        if self._is_fitted(layout):
            code = canonical_codebook(read_lengths(layout.alphabet, side, self.max_length))
        else:
            code = canonical_codebook(huffman_lengths(self._agreed_weights(layout), self.max_length))
        if self._sends_words(code):
            return replace(code, words=read_spelling(code.lengths, side))
        if self.spelling == "tree" and len(code.words) > 2:
            return replace(code, words=tree_words(code.lengths, self._agreed_weights(layout)[code.symbols]))
        return code

    def forecast(self, signal: Signal, context: Encoding) -> Signal:
        """Every spelling that is sent costs the same, so a stage that fills a budget need not wait for the search."""
        if self.spelling == "resilient" and self.probabilities is None:
            return self.model_copy(update={"spelling": "tree"}).forecast(signal, context)
        return super().forecast(signal, context)

    def _is_fitted(self, stream: Symbols) -> bool:
        return self.probabilities is None and stream.alphabet > 1

    def _sends_words(self, code: Codebook) -> bool:
        adapts = self.spelling == "resilient" or (self.spelling == "tree" and self.probabilities is None)
        return adapts and len(code.words) > 2

    def _agreed_weights(self, layout: Symbols) -> Array:
        weights = np.zeros(layout.alphabet)
        given = (self.probabilities or ())[: layout.alphabet]
        weights[: len(given)] = given
        return weights.clip(min=1e-300)
