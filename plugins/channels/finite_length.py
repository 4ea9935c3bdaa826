"""What the best code of a given length could do over Gaussian noise, as a channel that stands for code and noise."""

import math
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from softbit import Bits, Randomness
from softbit.plugins.channels.gaussian import NoisyChannel


class FiniteLength(NoisyChannel):
    """A bound: loses each block as often as the best code of its length would, by the normal approximation.

    A code that sends k bits in n real values of a channel with the capacity C and the dispersion V fails with the
    probability Q((n C - k + log2(n) / 2) / sqrt(n V)). That is an estimate, and no strict bound: it needs some
    100 values to be close. A block that fails is lost whole, so compare frame error rates, and not those of bits.

    Give the chain no channel code.

    Polyanskiy, Poor and Verdu, "Channel coding rate in the finite blocklength regime", 2010.

    >>> f"{FiniteLength(ebn0_db=2.5, rate='1/2').error_rate(64):.0e}"
    '9e-04'
    """

    name = "finite_length"

    rate: float = Field(
        default=0.5, ge=1e-6, le=64, description='Message bits in each channel symbol, as in "1/2" or 0.5.'
    )
    symbols: Literal["bpsk", "complex"] = Field(
        default="bpsk", description="What the code may send: +1 and -1, or any complex values of the same energy."
    )
    block: int | None = Field(
        default=None, ge=1, description="The most message bits in a block. By default, a frame is one block."
    )

    @field_validator("rate", mode="before", json_schema_input_type=str | float)
    @classmethod
    def _fraction(cls, value: Any) -> Any:
        try:
            return float(Fraction(value.replace(" ", ""))) if isinstance(value, str) and "/" in value else value
        except (ValueError, ArithmeticError):
            raise ValueError(f'A rate is a fraction like "3/4", or a number like 0.75, not {value!r}.') from None

    @property
    def bits_per_use(self) -> float:
        return self.rate

    def transmit(self, sent: Bits, noise: Randomness) -> Bits:
        if not sent.size:
            return sent
        blocks = -(-sent.size // (self.block or sent.size))
        failed = noise.uniform(blocks) < self.error_rate(sent.size / blocks)
        if not failed.any():
            return sent
        lengths = np.diff(np.arange(blocks + 1) * sent.size // blocks)
        return sent.with_data(sent.data, np.repeat(failed, lengths, axis=1))

    def error_rate(self, message: float) -> float:
        """Return the probability that a block of so many message bits fails. Eb/N0 is that of these bits."""
        values = message / self.rate * (2 if self.symbols == "complex" else 1)
        capacity, dispersion = self.at_rate(self.rate)._moments()
        margin = values * capacity - message + math.log2(values) / 2
        return math.erfc(margin / math.sqrt(2 * values * max(dispersion, 1e-300))) / 2

    def _moments(self) -> tuple[float, float]:
        """Return the mean and the variance of the information density of one real value, in bits."""
        esn0 = self.esn0
        if self.symbols == "complex":
            return math.log2(1 + esn0) / 2, esn0 * (esn0 + 2) / (2 * (esn0 + 1) ** 2 * math.log(2) ** 2)
        # The density is smooth, so the trapezoid rule is as exact as floats are.
        noise = np.linspace(-12, 12, 481)
        weights = np.exp(-(noise**2) / 2)
        equivocation = np.logaddexp(0, -4 * esn0 - math.sqrt(8 * esn0) * noise) / math.log(2)
        mean = np.average(equivocation, weights=weights)
        return float(1 - mean), float(np.average((equivocation - mean) ** 2, weights=weights))
