"""The finite fields GF(2^m). An element is an integer whose bit i is the coefficient of alpha^i."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softbit import Array, ConfigError, kernel

LEAST_DEGREE, MOST_DEGREE = 2, 16

PRIMITIVE_POLYNOMIALS = dict(
    enumerate(
        [0x7, 0xB, 0x13, 0x25, 0x43, 0x89, 0x11D, 0x211, 0x409, 0x805, 0x1053, 0x201B, 0x4443, 0x8003, 0x1100B],
        LEAST_DEGREE,
    )
)
"""The usual polynomial of each degree."""


class GaloisField(NamedTuple):
    """GF(2^m) as tables of logarithms, in a form that kernels take. `galois_field` makes one.

    `exp[log[a] + log[b]]` is the product of any two elements: `log[0]` points into a run of zeros.

    >>> field = galois_field(0x11D)
    >>> int(field.product(0x80, 2)), int(field.product(0, 7)), int(field.power(255))
    (29, 0, 1)
    """

    exp: Array
    log: Array
    period: int
    """2^m - 1, the order of alpha."""

    def power(self, exponents: Array | int) -> Array:
        """Return alpha to these powers, which may be negative."""
        return np.asarray(self.exp[np.mod(exponents, self.period)])

    def product(self, a: Array | int, b: Array | int) -> Array:
        """Multiply elements, with NumPy's broadcasting."""
        return np.asarray(self.exp[self.log[a] + self.log[b]])

    def trace(self, elements: Array) -> Array:
        """Return Tr(z) = z + z^2 + z^4 + ... + z^(2^(m-1)) of each element: 0 or 1."""
        total = np.zeros(np.shape(elements), np.uint16)
        for _ in range(self.period.bit_length()):
            total ^= elements
            elements = self.product(elements, elements)
        return total

    def polynomial_with_roots(self, exponents: Array) -> Array:
        """Return the product of (x - alpha^e) over the exponents e, highest power first."""
        coefficients = np.zeros(len(exponents) + 1, np.uint16)
        coefficients[0] = 1
        for degree, root in enumerate(self.power(exponents).tolist(), 1):
            coefficients[1 : degree + 1] ^= self.product(coefficients[:degree], root)
        return coefficients


@kernel
def _powers_of_x(polynomial: int, period: int) -> Array:
    powers, power = np.empty(period, np.uint16), 1
    for i in range(period):
        powers[i] = power
        power = power << 1 ^ (polynomial if power << 1 > period else 0)
    return powers


def _is_primitive(polynomial: int) -> bool:
    period = (1 << polynomial.bit_length() - 1) - 1
    return polynomial % 2 == 1 and np.count_nonzero(_powers_of_x(polynomial, period) == 1) == 1


@lru_cache(maxsize=32)
def galois_field(polynomial: int) -> GaloisField:
    """Return the field in which alpha is a root of this polynomial, written with all its terms, as in 0x11D.

    A polynomial that is not primitive raises `ConfigError`, which names the nearest that is.
    """
    degree = polynomial.bit_length() - 1
    if polynomial < 0 or not LEAST_DEGREE <= degree <= MOST_DEGREE:
        raise ConfigError(
            f"A field's polynomial has a degree from {LEAST_DEGREE} to {MOST_DEGREE}, unlike {polynomial:#x}. "
            "Write all its terms: x^8 + x^4 + x^3 + x^2 + 1 is 0x11d."
        )
    if not _is_primitive(polynomial):
        others = sorted(range((1 << degree) + 1, 2 << degree, 2), key=lambda other: abs(other - polynomial))
        raise ConfigError(
            f"The polynomial {polynomial:#x} is not primitive. The nearest that is: "
            f"{next(filter(_is_primitive, others)):#x}. The usual one: {PRIMITIVE_POLYNOMIALS[degree]:#x}."
        )
    period = (1 << degree) - 1
    powers = _powers_of_x(polynomial, period)
    log = np.full(period + 1, 2 * period, np.uint32)
    log[powers] = np.arange(period)
    return GaloisField(np.concatenate([powers, powers, np.zeros(2 * period + 1, np.uint16)]), log, period)
