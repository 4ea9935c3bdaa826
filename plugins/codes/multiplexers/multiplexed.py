"""Multiplexed codes, after H. Jégou and C. Guillemot, "Error-resilient binary multiplexed source codes".

A likely symbol is given many words of a fixed length, and the choice among them carries bits of another stream.
The symbols then cost close to their entropy, as under a variable-length code, and still never lose step.
"""

from abc import abstractmethod
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from softbit import Array, ConfigError, SideReader, SideWriter, StreamError, Symbols
from softbit.plugins.codes.lossless.huffman import Huffman, huffman_lengths
from softbit.plugins.codes.lossless.prefix import PrefixCoder
from softbit.plugins.codes.lossless.words import count_symbols
from softbit.plugins.codes.multiplexers.base import MultiplexedCoder, convert_by_primes
from softbit.plugins.codes.multiplexers.mixed_radix import euclidean
from softbit.plugins.codes.multiplexers.partition import MAX_PARTITION_BITS, Partition, fit_sizes, smooth_numbers

_MOST_SPARE_BITS = 5


class _SizedClasses(MultiplexedCoder):
    """Classes in the order of their symbols, with sizes that are given, or fitted and sent as side information."""

    word_bits: int | None = Field(
        default=None,
        ge=0,
        le=MAX_PARTITION_BITS,
        description="The words' length, c. By default, the one that makes the whole transmission shortest.",
    )
    sizes: tuple[NonNegativeInt, ...] | None = Field(
        default=None, min_length=1, description="The words in each symbol's class. By default, fitted to the stream."
    )

    @abstractmethod
    def allowed_sizes(self, width: int) -> Array:
        """Return the sizes that a class may have, rising from 1."""

    def fit(self, counts: Array, width: int) -> Array:
        return fit_sizes(counts, width, self.allowed_sizes(width))

    @model_validator(mode="after")
    def _sizes_allowed(self) -> Self:
        if self.sizes is not None:
            if sum(self.sizes) > 1 << MAX_PARTITION_BITS:
                raise ValueError(f"The classes may hold at most {1 << MAX_PARTITION_BITS:,} words together.")
            width = self._given(len(self.sizes)).width
            if wrong := set(self.sizes) - {0, *self.allowed_sizes(width).tolist()}:
                raise ValueError(
                    f"This code cannot have a class of {min(wrong)} words: its prime factors are too large."
                )
        return self

    def _given(self, alphabet: int) -> Partition:
        assert self.sizes is not None
        width = (sum(self.sizes) - 1).bit_length() if self.word_bits is None else self.word_bits
        return Partition.in_order((self.sizes + (0,) * alphabet)[:alphabet], width)

    def design(self, stream: Symbols, waiting: int, side: SideWriter) -> None:
        if self.sizes is not None:
            return
        counts = count_symbols(stream.data.ravel(), stream.alphabet)
        least = max(int(np.count_nonzero(counts)) - 1, 0).bit_length()
        if least > MAX_PARTITION_BITS:
            raise ConfigError(f"At most {1 << MAX_PARTITION_BITS:,} different symbols can be multiplexed.")
        options = []
        widest = min(least + _MOST_SPARE_BITS, MAX_PARTITION_BITS)
        for width in range(least, widest + 1) if self.word_bits is None else [self.word_bits]:
            sizes, table = self.fit(counts, width), SideWriter()
            if self.word_bits is None:
                table.count(width, 3)
            table.integers(np.diff(np.searchsorted(self.allowed_sizes(width), sizes, "right"), prepend=0))
            room = float(counts @ np.log2(sizes.clip(min=1)))
            options.append((round(stream.size * width + max(waiting - room, 0)) + len(table), table))
        side.bits(min(options, key=lambda option: option[0])[1].to_bits())

    def partition(self, layout: Symbols, side: SideReader) -> Partition:
        if self.sizes is not None:
            return self._given(layout.alphabet)
        width = side.count(3, MAX_PARTITION_BITS) if self.word_bits is None else self.word_bits
        choices = np.append(0, self.allowed_sizes(width))
        ranks = np.cumsum(side.integers(layout.alphabet, len(choices)))
        if ranks.min() < 0 or ranks.max() >= len(choices) or choices[ranks].sum() > 1 << width:
            raise StreamError("The class sizes in the side information do not partition the words.")
        return Partition.in_order(choices[ranks], width)


class Multiplexed(_SizedClasses):
    """A general multiplexed code (section 3), whose rate approaches the entropy as its words grow."""

    name = "multiplexed"

    conversion: Literal["euclidean", "primes"] = Field(
        default="euclidean",
        description="Long division, for classes of any size; or classes whose sizes have only small prime factors.",
    )
    block: int = Field(default=256, ge=1, le=1 << 14, description="For euclidean: the symbols converted together.")
    largest_prime: Literal[2, 3, 5, 7, 11, 13] = Field(default=5, description="For primes: the largest factor.")

    def allowed_sizes(self, width: int) -> Array:
        if self.conversion == "primes":
            return smooth_numbers(self.largest_prime, 1 << width)
        return np.arange(1, (1 << width) + 1)

    def convert(self, partition: Partition, symbols: Array, indices: Array, bits: Array, packing: bool) -> int:
        if self.conversion == "primes":
            return convert_by_primes(partition, symbols, indices, bits, packing, self.largest_prime)
        return euclidean(partition.sizes.clip(min=1)[symbols], indices, bits, self.block, packing)


class BinaryMultiplexed(_SizedClasses):
    """A multiplexed code whose class sizes are powers of two (section 4.1), with the rate of a Huffman code."""

    name = "binary_multiplexed"

    def allowed_sizes(self, width: int) -> Array:
        return 1 << np.arange(width + 1)

    def fit(self, counts: Array, width: int) -> Array:
        lengths = huffman_lengths(counts, width)
        return np.where(lengths < 0, 0, 1 << width - lengths)


class VLCMultiplexed(MultiplexedCoder):
    """A multiplexed code made from any prefix code (section 4.2): low-priority bits fill up each word."""

    name = "vlc_multiplexed"

    code: PrefixCoder = Field(
        default=Huffman(max_length=16), description=f"The prefix code, with words of up to {MAX_PARTITION_BITS} bits."
    )

    @model_validator(mode="after")
    def _words_alone(self) -> Self:
        if self.code.decoder or self.code.packet or self.code.streams:
            raise ValueError(
                "`code` gives only the words, so it takes no `decoder`, `packet` or `streams`. "
                "A decoder goes beside it, as a key of this stage."
            )
        return self

    def design(self, stream: Symbols, waiting: int, side: SideWriter) -> None:
        self.code.design(stream, side)

    def partition(self, layout: Symbols, side: SideReader) -> Partition:
        return Partition.from_prefixes(self.code.codebook(layout, side), layout.alphabet)
