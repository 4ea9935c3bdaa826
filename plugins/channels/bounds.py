"""Error-free channels that run at a capacity: what separate source and channel coding would give at its best.

They bound chains with the same source coder and a real channel code. They do not bound joint schemes, which may
also beat the source coder.
"""

import math
from abc import abstractmethod
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from softbit import Bits, Channel, Randomness
from softbit.plugins.channels.binary import BinarySymmetric
from softbit.plugins.channels.qam import rayleigh_mean

_LEAST_BITS_PER_USE = 1e-12


class ErrorFree(Channel):
    """The base of channels that deliver every bit, and spend 1 / capacity channel symbols on each."""

    def transmit(self, sent: Bits, noise: Randomness) -> Bits:
        return sent

    @abstractmethod
    def capacity(self) -> float: ...

    @property
    def bits_per_use(self) -> float:
        return max(self.capacity(), _LEAST_BITS_PER_USE)


class Shannon(ErrorFree):
    """A bound: no errors, at the capacity log2(1 + Es/N0) of the complex Gaussian channel.

    Give the chain a budget as a `bandwidth_ratio`, and no channel code.
    """

    name = "shannon"

    esn0_db: float = Field(
        default=10.0, ge=-1000, le=1000, title="Es/N0 (dB)", description="Energy per channel symbol over N0, in dB."
    )
    fading: Literal["none", "rayleigh"] = Field(
        default="none", description="With fading, the capacity is the ergodic one: the mean over the gains."
    )

    def capacity(self) -> float:
        esn0 = 10 ** (self.esn0_db / 10)
        if self.fading == "rayleigh":
            return rayleigh_mean(lambda powers: np.log1p(esn0 * powers)) / math.log(2)
        return math.log1p(esn0) / math.log(2)


class AtCapacity(ErrorFree):
    """A bound: no errors, at the capacity of another channel.

    Give the chain a budget as a `bandwidth_ratio`, and no channel code.
    """

    name = "at_capacity"

    of: Channel = Field(default_factory=BinarySymmetric, description="The channel whose capacity is meant.")

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.of.capacity() is None:
            cure = " Give its noise as `esn0_db`." if getattr(self.of, "ebn0_db", None) is not None else ""
            raise ValueError(f"The capacity of this {self.of.name!r} is not known.{cure}")
        return self

    def capacity(self) -> float:
        return self.of.capacity() or 0.0
