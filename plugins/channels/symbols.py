"""Channels of complex symbols, for chains that modulate by themselves or send analogue values.

Es is measured on each frame, so no chain gains by sending more power than another. Real values take a whole symbol
each, and meet the half of the noise that lies on their axis.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from softbit import Randomness, Samples
from softbit.plugins.channels.gaussian import GaussianChannel
from softbit.plugins.channels.qam import fading_gains, rayleigh_mean

_LEAST_CAPACITY = 1e-6


class ComplexAWGN(GaussianChannel):
    """Complex symbols over additive white Gaussian noise: y = x + n, where n has the variance N0.

    The symbols arrive with that variance. Side information that the chain delivers free of errors is charged at the
    capacity, log2(1 + Es/N0) bits a symbol (Shannon, "A mathematical theory of communication", 1948).

    >>> ComplexAWGN(esn0_db=100)([1j, -1], seed=0).round(3).tolist() == [1j, -1]
    True
    """

    name = "complex_awgn"
    takes = (Samples,)

    def symbols_per_state(self) -> float:
        return 1

    def transmit(self, sent: Samples, noise: Randomness) -> Samples:
        return self.noisy(sent, noise)

    def capacity(self) -> float | None:
        return None if self.esn0_db is None else math.log2(1 + self.esn0)

    def side_cost(self, bits: int) -> int:
        return _at_capacity(bits, self.capacity())


class Fading(GaussianChannel):
    """Complex symbols over Rayleigh or Rician fading, fast or in blocks: y = h x + n. The receiver knows each h.

    Gains have a mean power of 1. The symbols arrive as y / h, each with the variance N0 / |h|^2 of its own noise, so
    a later stage trusts it as far as it deserves. The capacity is the ergodic one of Rayleigh fading, and side
    information that the chain delivers free of errors is charged at that.
    """

    name = "fading"
    takes = (Samples,)

    block: Annotated[int, Field(ge=1, le=1 << 40)] | Literal["frame"] = Field(
        default=1, description='How many symbols share a gain: 1 is fast fading, and "frame" is one gain for all.'
    )
    k_factor: float = Field(
        default=0.0,
        ge=0,
        le=1e6,
        description="The power of the line of sight over that of the scattered paths. 0 is Rayleigh fading.",
    )

    def symbols_per_state(self) -> float:
        return math.inf if self.block == "frame" else self.block

    def transmit(self, sent: Samples, noise: Randomness) -> Samples:
        scattered = fading_gains(sent.size, self.block, noise).reshape(sent.data.shape)
        gains = (scattered + math.sqrt(self.k_factor)) / math.sqrt(1 + self.k_factor)
        return self.noisy(sent, noise, gains).equalized()

    def capacity(self) -> float | None:
        return None if self.block == "frame" or self.k_factor else self._ergodic()

    def side_cost(self, bits: int) -> int:
        return _at_capacity(bits, self._ergodic())

    def _ergodic(self) -> float | None:
        return None if self.esn0_db is None else rayleigh_mean(lambda powers: np.log2(1 + self.esn0 * powers))


def _at_capacity(bits: int, capacity: float | None) -> int:
    """Where Eb/N0 sets the noise, the capacity is not known yet, and a bit costs a symbol."""
    return math.ceil(bits / max(1 if capacity is None else capacity, _LEAST_CAPACITY))
