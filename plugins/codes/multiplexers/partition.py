"""Partitions of fixed-length words into classes, and the closed forms for their errors.

After H. Jégou and C. Guillemot, "Error-resilient binary multiplexed source codes", 2003. Equation numbers are theirs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from softbit import Array, Codebook, ConfigError
from softbit.plugins.codes.lossless.index_assignment import MAX_ASSIGNED_BITS, assign_words

MAX_PARTITION_BITS = 20


@dataclass(frozen=True, eq=False)
class Partition:
    """The classes of a multiplexed code: which words of `width` bits may be sent for each symbol.

    Symbol `i` has the `sizes[i]` places from `starts[i]` on. A place is its own word, unless `words`, a permutation of
    all `2**width`, gives the word at each place. The paper's Table 1 is:

    >>> Partition.in_order([2, 3, 2, 1], width=3).classes.tolist()
    [0, 0, 1, 1, 1, 2, 2, 3]
    """

    width: int
    starts: Array
    sizes: Array
    words: Array | None = None

    @classmethod
    def in_order(cls, sizes: ArrayLike, width: int) -> Self:
        """Lay the classes out in the order of their symbols, so that a small error in a word is a small one."""
        counts = np.asarray(sizes, np.int64)
        if counts.sum() > 1 << width:
            raise ConfigError(f"The classes hold {counts.sum()} words, but {width} bits give only {1 << width}.")
        return cls(width, np.cumsum(counts) - counts, counts)

    @classmethod
    def from_prefixes(cls, codebook: Codebook, alphabet: int) -> Self:
        """Complete a prefix code's tree: a symbol's class is all the words that begin with its own (section 4.2)."""
        width = int(codebook.lengths.max(initial=0))
        if width > MAX_PARTITION_BITS:
            raise ConfigError(f"The code has a word of {width} bits; at most {MAX_PARTITION_BITS} can be multiplexed.")
        starts, sizes = np.zeros((2, max(alphabet, int(codebook.symbols.max(initial=0)) + 1)), np.int64)
        starts[codebook.symbols] = codebook.words << width - codebook.lengths
        sizes[codebook.symbols] = 1 << width - codebook.lengths
        return cls(width, starts[:alphabet], sizes[:alphabet])

    @cached_property
    def classes(self) -> Array:
        """The symbol that each word is read as. A place of no class counts to the class before it."""
        used = np.flatnonzero(self.sizes)
        if not len(used):
            return np.zeros(1 << self.width, np.int32)
        used = used[np.argsort(self.starts[used])].astype(np.int32)
        return used.take(np.searchsorted(self.starts[used], self.places, "right") - 1, mode="clip")

    @cached_property
    def places(self) -> Array:
        """The place of each word."""
        return np.arange(1 << self.width) if self.words is None else np.argsort(self.words)

    def optimised(self, probabilities: ArrayLike, levels: ArrayLike, p: float) -> Self:
        """Return classes of the same sizes, with the words dealt out to lower `multiplexed_mse` (Eq. 2) at this BER.

        No exchange of two words improves the result. The words may have up to 10 bits.

        >>> ordered, source = Partition.in_order([2, 2, 2, 2], 3), ([0.25] * 4, [0, 3, 1, 2], 0.01)
        >>> round(multiplexed_mse(ordered, *source), 3), round(multiplexed_mse(ordered.optimised(*source), *source), 3)
        (0.06, 0.05)
        """
        if self.width > MAX_ASSIGNED_BITS:
            raise ConfigError(f"Words of up to {MAX_ASSIGNED_BITS} bits can be optimised, but these have {self.width}.")
        values, plain = _levels(levels, self), replace(self, words=None)
        book, weights = plain.codebook(), np.zeros(1 << self.width)
        weights[book.words] = _shares(probabilities, values)[book.symbols] / self.sizes[book.symbols]
        return replace(self, words=assign_words(weights, values[plain.classes], min(max(_error_rate(p), 1e-9), 0.5)))

    def codebook(self) -> Codebook:
        """Return the words of all classes, as a soft decoder takes them."""
        symbols = np.repeat(np.arange(len(self.sizes)), self.sizes)
        places = np.arange(len(symbols)) + (self.starts - np.cumsum(self.sizes) + self.sizes)[symbols]
        return Codebook(places if self.words is None else self.words[places], np.full(len(places), self.width), symbols)

    def description_length(self, probabilities: ArrayLike) -> float:
        """Return the mean bits that a high-priority symbol costs: the width, less the room in its class."""
        return self.width - _expected(np.log2(self.sizes.clip(min=1)), probabilities)

    def transitions(self, p: float) -> Array:
        """Return P(b is read | a was sent) at `[a, b]`, on a BSC, for uniform low-priority bits."""
        book, p = self.codebook(), _error_rate(p)
        spread = np.zeros((len(self.sizes), 1 << self.width))
        spread[book.symbols, book.words] = 1 / self.sizes[book.symbols]
        for bit in range(self.width):
            spread = (1 - p) * spread + p * spread[:, np.arange(1 << self.width) ^ 1 << bit]
        return np.array([np.bincount(self.classes, row, len(self.sizes)) for row in spread])


def multiplexed_mse(partition: Partition, probabilities: ArrayLike, levels: ArrayLike, p: float) -> float:
    """Eq. 2: the mean squared error of the high-priority source on a binary symmetric channel, for any partition.

    It is the sum over symbols a and b of `probabilities[a] P(b is read | a) (levels[a] - levels[b])**2` at the bit
    error rate `p`, where the low-priority bits are uniform.
    """
    values = _levels(levels, partition)
    errors = np.square(values[:, None] - values) * partition.transitions(p)
    return _expected(errors.sum(axis=1), probabilities)


def multiplexed_ser(lengths: ArrayLike, probabilities: ArrayLike, p: float) -> float:
    """Eq. 3: the symbol error rate of a code derived from a prefix code whose words have these lengths.

    It is the mean of `1 - (1 - p)**length` under the symbols' `probabilities`, at the bit error rate `p`.

    >>> round(multiplexed_ser([1, 2, 2], [0.5, 0.25, 0.25], p=0.1), 3)
    0.145
    """
    return _expected(1 - (1 - _error_rate(p)) ** np.asarray(lengths), probabilities)


def multiplexed_ser_linear(lengths: ArrayLike, probabilities: ArrayLike, p: float) -> float:
    """Eq. 4: `multiplexed_ser` to first order in `p`, which is `p` times the mean length."""
    return _error_rate(p) * _expected(lengths, probabilities)


def multiplexed_ser_from_flc(lengths: ArrayLike, probabilities: ArrayLike, p: float, flc_bits: int) -> float:
    """Eq. 5: `multiplexed_ser` as the share `mean length / flc_bits` of a fixed-length code's symbol error rate."""
    return _expected(lengths, probabilities) / flc_bits * (1 - (1 - _error_rate(p)) ** flc_bits)


def _levels(levels: ArrayLike, partition: Partition) -> Array:
    values = np.asarray(levels, np.float64)
    if values.shape != partition.sizes.shape:
        raise ConfigError(f"Give a level for each of the {len(partition.sizes)} classes, not {values.size}.")
    return values


def _shares(probabilities: ArrayLike, values: ArrayLike) -> Array:
    shares = np.asarray(probabilities, np.float64)
    if shares.shape != np.shape(values) or shares.ndim != 1:
        raise ConfigError(f"Give a probability for each of the {np.size(values)} symbols, not {shares.size}.")
    if not ((shares >= 0).all() and abs(shares.sum() - 1) < 0.02):  # a printed table is rounded
        raise ConfigError(f"Probabilities are not negative and sum to 1, but these sum to {shares.sum():g}.")
    return shares


def _expected(values: ArrayLike, probabilities: ArrayLike) -> float:
    return float(_shares(probabilities, values) @ np.asarray(values))


def _error_rate(p: float) -> float:
    if np.ndim(p) or not 0 <= p <= 1:
        raise ConfigError(f"`p` is one bit error rate, from 0 to 1, not {p!r:.60}.")
    return float(p)


def smooth_numbers(largest_prime: int, most: int) -> Array:
    """Return the numbers from 1 to `most` that have no prime factor above `largest_prime`."""
    numbers = np.ones(1, np.int64)
    for prime in primes_to(largest_prime):
        multiples = np.outer(numbers, prime ** np.arange(int(np.log(most) / np.log(prime)) + 2)).ravel()
        numbers = multiples[multiples <= most]
    return np.sort(numbers)


def primes_to(largest: int) -> list[int]:
    """Return the primes up to and including `largest`."""
    return [n for n in range(2, largest + 1) if all(n % divisor for divisor in range(2, n))]


def fit_sizes(weights: Array, width: int, allowed: Array) -> Array:
    """Return class sizes, from those allowed, that leave the most room. A symbol of weight 0 gets no word.

    The room `sum(weights * log(sizes))` is concave in each size, so classes grow where a word adds the most.
    """
    used = np.flatnonzero(weights > 0)
    if len(used) > 1 << width:
        raise ConfigError(f"Words of {width} bits cannot tell {len(used)} symbols apart. Raise `word_bits`.")
    shares = weights[used] / max(weights.sum(), 1e-300)
    costs = np.append(np.diff(allowed), 2 << width)
    slopes = np.append(np.diff(np.log(allowed)), 0) / costs

    def steps_at(price: float) -> Array:
        return np.searchsorted(-slopes, -price / shares)

    low, high = 2.0 ** -(width + 4), 1.0
    for _ in range(50):
        price = float(np.sqrt(low * high))
        low, high = (price, high) if allowed[steps_at(price)].sum() > 1 << width else (low, price)
    steps = steps_at(high)
    while len(able := np.flatnonzero(costs[steps] <= (1 << width) - allowed[steps].sum())):
        able = able[np.argsort(-shares[able] * slopes[steps[able]], kind="stable")]
        steps[able[np.cumsum(costs[steps[able]]) <= (1 << width) - allowed[steps].sum()]] += 1
    sizes = np.zeros(len(weights), np.int64)
    sizes[used] = allowed[steps]
    return sizes
