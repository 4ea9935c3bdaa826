"""Gray-mapped QAM over complex Gaussian noise, with and without Rayleigh fading."""

import math
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from softbit import Array, Bits, ConfigError, LLRs, Randomness, Samples
from softbit.plugins._parts.constellation import Constellation
from softbit.plugins.channels.gaussian import GaussianChannel

Order = Annotated[
    Literal[2, 4, 16, 64, 256, 1024],
    BeforeValidator(lambda value: int(value) if isinstance(value, str) and value.strip().isdecimal() else value),
]
_ORDER = "The number of points: 2 is BPSK and 4 is QPSK."


class Modulated(GaussianChannel):
    """The base of channels that send bits as points of a constellation."""

    order: Order = Field(default=16, description=_ORDER)
    demapper: Literal["exact", "max_log"] = Field(
        default="exact", description="Sum over all the points, or compare the nearest two."
    )

    @property
    def constellation(self) -> Constellation:
        return Constellation.of(self.order)

    @property
    def bits_per_use(self) -> float:
        return self.constellation.bits

    @classmethod
    def usage(cls, instead_of: type) -> str:
        return f'{super().usage(instead_of)} The stage that maps bits to points is "modulation".'

    def _llrs(self, sent: Bits, noise: Randomness, esn0: Array | float) -> LLRs:
        points = self.constellation
        normal = self.normal(noise, points.symbols(sent.size) * points.axes)
        return LLRs(points.through_noise(sent.data, normal, esn0, self.demapper == "exact"))


class QAM(Modulated):
    """Gray-mapped QPSK or QAM over complex white Gaussian noise, demapped to LLRs.

    Its capacity is that of bit-interleaved coded modulation: what a decoder can reach that takes the LLRs as
    independent (Caire, Taricco and Biglieri, "Bit-interleaved coded modulation", 1998).
    """

    name = "qam"

    def symbols_per_state(self) -> float:
        return 1

    def transmit(self, sent: Bits, noise: Randomness) -> LLRs:
        return self._llrs(sent, noise, self.esn0)

    def capacity(self) -> float | None:
        return None if self.esn0_db is None else float(self.constellation.information(np.array([self.esn0]))[0])


class Rayleigh(Modulated):
    """BPSK, QAM or samples over fast or block Rayleigh fading, with Gaussian noise. The receiver knows each gain.

    Gains have a mean power of 1, so Es/N0 is the mean at the receiver. The capacity is the ergodic one, of
    bit-interleaved coded modulation; where one gain lasts the whole frame there is none.
    """

    name = "rayleigh"
    takes = (Bits, Samples)

    order: Order = Field(default=2, description=_ORDER)
    block: Annotated[int, Field(ge=1, le=1 << 40)] | Literal["frame"] = Field(
        default=1, description='How many symbols share a gain: 1 is fast fading, and "frame" is one gain for all.'
    )
    equalizer: Literal["mmse", "zero_forcing", "none"] = Field(
        default="mmse", description="For samples alone: how the receiver undoes the gain, if it does."
    )

    def symbols_per_state(self) -> float:
        return math.inf if self.block == "frame" else self.block

    def transmit(self, sent: Bits | Samples, noise: Randomness) -> LLRs | Samples:
        if isinstance(sent, Samples):
            return self._samples(sent, noise)
        # A coherent receiver takes the phase out, so only the power of the gain matters.
        powers = np.square(fading_gains(self.constellation.symbols(sent.size), self.block, noise).view(np.float32))
        return self._llrs(sent, noise, (powers[:, ::2] + powers[:, 1::2]) * np.float64(self.esn0))

    def _samples(self, sent: Samples, noise: Randomness) -> Samples:
        if self.order != 2:
            raise ConfigError("rayleigh: Samples are not modulated, so `order` does not apply. Remove it.")
        received = self.noisy(sent, noise, fading_gains(sent.size, self.block, noise).reshape(sent.data.shape))
        if self.equalizer == "none":
            return received
        gains, variance = received.gain, received.noise_variance
        assert gains is not None and variance is not None
        noise_share = (1 if gains.dtype.kind == "c" else 0.5) / self.esn0 if self.equalizer == "mmse" else 1e-30
        factors = gains.conj() / (np.square(np.abs(gains)) + noise_share)
        return Samples(
            received.data * factors, gain=(factors * gains).real, noise_variance=variance * np.square(np.abs(factors))
        )

    def capacity(self) -> float | None:
        if self.esn0_db is None or self.block == "frame":
            return None
        return rayleigh_mean(lambda powers: self.constellation.information(self.esn0 * powers))


def fading_gains(symbols: int, block: int | Literal["frame"], noise: Randomness) -> Array:
    """Return `(frames, symbols)` complex Gaussian gains of mean power 1, each lasting for `block` symbols."""
    span = max(symbols, 1) if block == "frame" else min(block, max(symbols, 1))
    gains = (noise.normal(2 * -(-symbols // span)) * np.float32(0.5**0.5)).view(np.complex64)
    return gains if span == 1 else np.ascontiguousarray(gains.repeat(span, axis=1)[:, :symbols])


def rayleigh_mean(function: Callable[[Array], Array]) -> float:
    """Return the mean of a function of a Rayleigh gain's power."""
    # The power is exponential. Over its logarithm the integrand is smooth, and an even grid converges fast.
    powers = np.exp(np.arange(-20, 3.5, 0.4))
    weights = powers * np.exp(-powers)
    return float(function(powers) @ weights / weights.sum())
