"""An LDPC code whose rate follows from the channel that the transmitter designs for.

The best code of n bits reaches about C - z sqrt(V / n), for a channel of capacity C and dispersion V and a frame
error rate of Q(z) (Polyanskiy, Poor and Verdu, "Channel coding rate in the finite blocklength regime"). The rule
here takes for V that of the binary symmetric channel of the same capacity, which is larger than that of erasures or
Gaussian noise, and subtracts what the built-in codes were measured to lose on that channel.
"""

import math
from bisect import bisect_left
from fractions import Fraction
from functools import lru_cache

from pydantic import Field
from scipy.optimize import brentq

from softbit import Bits, Channel, ConfigError, Encoding, SideReader, StreamError, notice
from softbit.plugins.channels.binary import binary_entropy
from softbit.plugins.fec.ldpc import LOWEST_RATE, BlockCode, Seeded

_RATE_BITS = 10
_STEPS = 1 << _RATE_BITS
_LOWEST_STEP = math.ceil(LOWEST_RATE * _STEPS)
_HIGHEST_RATE = 0.97
_DEVIATIONS = 5.5
_SPARE_BITS = 20
_LOSS = 0.03
"""What long codes lose of the capacity, in units of sqrt(V)."""


@lru_cache(maxsize=64)
def _spread(capacity: float) -> float:
    """Return sqrt(V) of the binary symmetric channel with this capacity."""
    if not 1e-9 < capacity < 1 - 1e-9:
        return 0.0
    p = brentq(lambda p: 1 - binary_entropy(p) - capacity, 0, 0.5)
    return math.sqrt(p * (1 - p)) * math.log2((1 - p) / p)


def safe_rate(capacity: float, bits: int) -> float:
    """Return the rate at which a built-in code of so many coded bits seldom fails. It may be negative."""
    return min(
        capacity - _spread(capacity) * (_LOSS + _DEVIATIONS / math.sqrt(bits)) - _SPARE_BITS / bits, _HIGHEST_RATE
    )


@lru_cache(maxsize=64)
def _bit_capacity(channel: Channel | None) -> float:
    if channel is None or channel.name == "wire":
        return 1.0
    if (capacity := channel.capacity()) is None:
        raise ConfigError(
            f"The rate follows from the channel's capacity, which {channel.name!r} does not know. "
            "Give its noise as `esn0_db`, or use `ldpc` with a `rate`."
        )
    return capacity / channel.bits_per_use


class AdaptiveLDPC(BlockCode):
    """A built-in LDPC code at the highest rate that the chain's channel safely allows. The rate is side information."""

    name = "adaptive_ldpc"
    fixed_layout = False
    one_sided = ("margin",)

    margin: float = Field(
        default=0.0, ge=0, lt=1, description="The share of the capacity to leave unused, in case the channel is worse."
    )

    def _written(self, length: int, context: Encoding) -> Seeded:
        context.side.fixed(step := self._step(length, context.channel), _RATE_BITS)
        return self._codes(step)

    def _read(self, side: SideReader) -> Seeded:
        if (step := side.fixed(_RATE_BITS)) < _LOWEST_STEP:
            raise StreamError(f"The side information claims a code rate of {step}/{_STEPS}, below {LOWEST_RATE}.")
        return self._codes(step)

    def _step(self, length: int, channel: Channel | None) -> int:
        capacity = _bit_capacity(channel) * (1 - self.margin)

        def unsafe(step: int) -> bool:
            return step > _STEPS * safe_rate(capacity, self._codes(step).block_length(length))

        return max(bisect_left(range(_STEPS), True, _LOWEST_STEP, key=unsafe) - 1, _LOWEST_STEP)

    def encode_stream(self, stream: Bits, context: Encoding) -> Bits:
        if safe_rate(_bit_capacity(context.channel), self.block) < LOWEST_RATE:
            notice(f"{self.name}: the channel is too noisy for the lowest rate, {LOWEST_RATE}. Little will arrive.")
        return super().encode_stream(stream, context)

    def _codes(self, step: int) -> Seeded:
        return Seeded(Fraction(step, _STEPS), self.block, self.seed)
