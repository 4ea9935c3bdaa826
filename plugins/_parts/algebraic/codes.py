"""Reed-Solomon and BCH codes on arrays of symbols, one word in each row.

A word is its message and then its parity, highest power first: c(x) = m(x) x^r + (m(x) x^r mod g(x)). A code is known
by its generator g alone, and takes words of any length up to 2^m - 1: a shorter one stands for leading zeros.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from softbit import Array, ConfigError, InputError, kernel
from softbit.plugins._parts.algebraic.errata import Roots, correct
from softbit.plugins._parts.algebraic.galois import GaloisField, galois_field
from softbit.plugins._parts.algebraic.symbols import packed, unpacked

_DIGIT = 16
"""Long division takes this many bits of a binary word at a time."""


class AlgebraicCode(ABC):
    """A systematic cyclic code that corrects e errors and f erasures if 2 e + f is at most its number of roots."""

    polynomial: int
    """The primitive polynomial of the field."""

    @property
    def field(self) -> GaloisField:
        """The field in which the generator has its roots."""
        return galois_field(self.polynomial)

    @property
    @abstractmethod
    def roots(self) -> Roots:
        """The generator's consecutive roots."""

    @property
    @abstractmethod
    def symbol_bits(self) -> int:
        """The bits in one symbol of a word."""

    @property
    @abstractmethod
    def parity_symbols(self) -> int:
        """r, the degree of the generator."""

    @abstractmethod
    def _parity(self, messages: Array) -> Array:
        """Return m(x) x^r mod g(x) for each row."""

    def encode(self, messages: Array) -> Array:
        """Turn `(words, k)` symbols into `(words, k + r)`: `uint8` up to 8 bits a symbol, and `uint16` beyond."""
        symbols = self._checked(messages, 0, self.field.period - self.parity_symbols)
        return self._narrowed(np.concatenate([symbols, self._parity(symbols)], axis=1))

    def decode(self, received: Array, erased: Array | None = None) -> tuple[Array, Array]:
        """Return the `(words, k)` messages of `(words, k + r)` symbols, and whether each word was beyond repair.

        `erased` marks the symbols that did not arrive. A word beyond repair gives its message as it was received.
        """
        words = self._checked(received, self.parity_symbols, self.field.period)
        length = words.shape[1] - self.parity_symbols
        remainders = self._parity(np.ascontiguousarray(words[:, :length])) ^ words[:, length:]
        mask = np.zeros((len(words), 0), bool) if erased is None else np.broadcast_to(erased, words.shape)
        mask = np.array(mask, bool, order="C")
        failed = correct(words, remainders, mask, self.field, self.roots, (1 << self.symbol_bits) - 1)
        return self._narrowed(words[:, :length]), failed

    def _checked(self, symbols: Array, least: int, most: int) -> Array:
        """Return a copy that the kernels can index their tables with."""
        if symbols.ndim != 2 or not least <= symbols.shape[1] <= most:
            raise InputError(f"This code takes rows of {least} to {most} symbols, not the shape {symbols.shape}.")
        if symbols.size and (symbols.min() < 0 or int(symbols.max()) >> self.symbol_bits):
            raise InputError(f"This code's symbols run from 0 to {(1 << self.symbol_bits) - 1}.")
        return symbols.astype(np.uint16, order="C")

    def _narrowed(self, symbols: Array) -> Array:
        return symbols.astype(np.uint8 if self.symbol_bits <= 8 else np.uint16)


@dataclass(frozen=True)
class ReedSolomonCode(AlgebraicCode):
    """The code over GF(2^m) with g(x) the product of (x - alpha^(root_step (first_root + j))), for j below `parity`.

    Reed and Solomon, "Polynomial codes over certain finite fields", 1960.

    >>> code = ReedSolomonCode(parity=4)
    >>> words = code.encode(np.array([[1, 2, 3]]))
    >>> words[0, :2] = 99
    >>> code.decode(words)
    (array([[1, 2, 3]], dtype=uint8), array([False]))
    """

    parity: int
    polynomial: int = 0x11D
    first_root: int = 0
    root_step: int = 1

    def __post_init__(self) -> None:
        period = self.field.period
        if not 0 <= self.parity < period:
            raise ConfigError(f"A word over this field has at most {period - 1} parity symbols, not {self.parity}.")
        if math.gcd(self.root_step, period) != 1:
            steps = (step for step in range(1, period) if math.gcd(step, period) == 1)
            raise ConfigError(
                f"`root_step` must share no factor with {period}, unlike {self.root_step}. "
                f"The nearest that does not is {min(steps, key=lambda step: abs(step - self.root_step))}."
            )

    @property
    def roots(self) -> Roots:
        return Roots(self.first_root % self.field.period, self.root_step % self.field.period, self.parity)

    @property
    def symbol_bits(self) -> int:
        return self.polynomial.bit_length() - 1

    @property
    def parity_symbols(self) -> int:
        return self.parity

    def _parity(self, messages: Array) -> Array:
        return _divided(messages, _symbol_multiples(self))


@dataclass(frozen=True)
class BCHCode(AlgebraicCode):
    """The binary code that corrects `t` errors: g is the least binary polynomial with the roots alpha to alpha^2t.

    Bose and Ray-Chaudhuri, "On a class of error correcting binary group codes", 1960; Hocquenghem, 1959.

    >>> BCHCode(t=1, polynomial=0xB).encode(np.array([[0, 0, 0, 1]])).tolist()
    [[0, 0, 0, 1, 0, 1, 1]]
    """

    t: int
    polynomial: int

    def __post_init__(self) -> None:
        if not 1 <= self.t <= self.field.period // 2:
            raise ConfigError(f"A BCH code over this field corrects 1 to {self.field.period // 2} errors.")

    @property
    def roots(self) -> Roots:
        return Roots(1, 1, 2 * self.t)

    @property
    def symbol_bits(self) -> int:
        return 1

    @cached_property
    def parity_symbols(self) -> int:
        return int(bch_parity_bits(self.polynomial.bit_length() - 1)[self.t])

    def _parity(self, messages: Array) -> Array:
        bits = np.pad(messages.astype(np.uint8), ((0, 0), (-messages.shape[1] % _DIGIT, 0)))
        digits = _divided(packed(bits, _DIGIT), _binary_multiples(self))
        return unpacked(digits, _DIGIT)[:, : self.parity_symbols].astype(np.uint16)


@lru_cache(maxsize=16)
def _coset_leaders(degree: int) -> Array:
    """Return the least exponent among the conjugates alpha^e, alpha^2e, alpha^4e ... of each alpha^e."""
    period = (1 << degree) - 1
    return np.asarray(((np.arange(period) << np.arange(degree)[:, None]) % period).min(axis=0))


@lru_cache(maxsize=16)
def bch_parity_bits(degree: int) -> Array:
    """Return the parity bits of the BCH code over GF(2^degree) for each t from 0 on.

    >>> bch_parity_bits(4).tolist()
    [0, 4, 8, 10, 14, 14, 14, 14]
    """
    parities = np.cumsum(np.bincount(_coset_leaders(degree)[1:], minlength=(1 << degree) - 1))[::2].copy()
    parities.flags.writeable = False
    return parities


@lru_cache(maxsize=32)
def _symbol_multiples(code: ReedSolomonCode) -> Array:
    field, roots = code.field, code.roots
    generator = field.polynomial_with_roots(roots.step * (roots.first + np.arange(roots.number)))
    return _by_bytes(field.product(1 << np.arange(code.symbol_bits)[:, None], generator[1:]))


@lru_cache(maxsize=32)
def _binary_multiples(code: BCHCode) -> Array:
    leaders, degree = _coset_leaders(code.polynomial.bit_length() - 1), code.parity_symbols
    generator = code.field.polynomial_with_roots(np.flatnonzero((leaders > 0) & (leaders <= 2 * code.t)))
    rows = np.zeros((_DIGIT, degree + -degree % _DIGIT), np.uint8)
    rows[0, :degree] = generator[1:]
    for power in range(1, _DIGIT):
        rows[power, :-1] = rows[power - 1, 1:]
        rows[power] ^= rows[0] * rows[power - 1, 0]
    return _by_bytes(packed(rows, _DIGIT))


def _by_bytes(rows: Array) -> Array:
    """Given what each bit of a leading digit adds to the digits after it, tabulate that for its two bytes."""
    table = np.zeros((2, 256, rows.shape[1]), np.uint16)
    for bit, row in enumerate(rows):
        half, weight = table[bit // 8], 1 << bit % 8
        half[weight : 2 * weight] = half[:weight] ^ row
    return table


@kernel
def _divided(messages: Array, multiples: Array) -> Array:
    """Long division, with a row of the table in place of each multiplication."""
    length, degree = messages.shape[1], multiples.shape[2]
    # Eight words go side by side, so that one need not wait for its last step's stores before the next step.
    dividends, remainders = np.empty((8, length + degree), np.uint16), np.empty((len(messages), degree), np.uint16)
    for first in range(0, len(messages), 8):
        count = min(8, len(messages) - first)
        for word in range(count):
            for i in range(length):
                dividends[word, i] = messages[first + word, i]
            dividends[word, length:] = 0
        for i in range(length):
            for word in range(count):
                low, high = dividends[word, i] & 255, dividends[word, i] >> 8
                for j in range(degree):
                    dividends[word, np.uint64(i + 1 + j)] ^= multiples[0, low, j] ^ multiples[1, high, j]
        for word in range(count):
            for j in range(degree):
                remainders[first + word, j] = dividends[word, length + j]
    return remainders
