"""Low-density parity-check codes (Gallager, "Low-density parity-check codes")."""

import math
from abc import abstractmethod
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from softbit import (
    Bits,
    ConfigError,
    Encoding,
    FECCode,
    InputFile,
    ParityCheck,
    SideReader,
    Signal,
    SoftDecoder,
    Stream,
    StreamPlan,
    decode_text,
)
from softbit.plugins._parts.default_decoder import decoder_named
from softbit.plugins.fec.parity_check.alist import parse_alist
from softbit.plugins.fec.parity_check.elimination import Elimination
from softbit.plugins.fec.parity_check.ldpc_design import Design, design

LOWEST_RATE, HIGHEST_RATE = Fraction(1, 128), Fraction(99, 100)
LONGEST_BLOCK = 1 << 20
_BLOCK = 1 << 17
_USUAL_RATE = "1/2"
_FINEST_RATE = 100_000


def _rate(value: Any) -> str:
    """Spell a rate as a fraction in lowest terms, so that 0.75 and "6/8" are the same config."""
    try:
        top, bottom = (part.strip() for part in [*str(value).split("/", 1), "1"][:2])
        rate = Fraction(float(top) / int(bottom)).limit_denominator(_FINEST_RATE)
    except (ValueError, ArithmeticError):
        raise ValueError(
            f'A rate is a fraction like "3/4", or a number with a point like 0.75, not {value!r}.'
        ) from None
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise ValueError(f"The rate must lie between {LOWEST_RATE} and {HIGHEST_RATE}, unlike {value}.")
    return str(rate)


Rate = Annotated[str, PlainValidator(_rate), WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}]})]


class Seeded(NamedTuple):
    """The size and the seed of a built-in code. Its matrix takes time to build, so that waits until it is needed."""

    message_bits: int
    parity_bits: int
    seed: int


def share(length: int, blocks: int) -> int:
    """Return the message bits of the longest of so many blocks. Even an empty frame is given a code."""
    return -(-length // blocks) if length else 1


@lru_cache(maxsize=8)
def _tabulated(file: InputFile) -> Elimination:
    try:
        solution = Elimination(parse_alist(decode_text(file.content)))
    except ConfigError as error:
        raise ConfigError(f"Cannot use {file.path} as an alist file. {error}") from None
    if not solution.message_bits:
        raise ConfigError(
            f"The checks in {file.path} leave no bit for a message. An alist file gives the bits first, then the "
            "checks: this one may have them the other way round."
        )
    return solution


class BlockCode(FECCode):
    """The base of the LDPC stages. They code a frame as a whole, whatever packets it has."""

    offers = (ParityCheck,)

    block: int = Field(
        default=_BLOCK, ge=128, le=LONGEST_BLOCK, description="The most coded bits in a block. Longer frames are split."
    )
    seed: int = Field(default=0, ge=0, description="Picks one of the many built-in matrices of a size.")
    decoder: SoftDecoder = Field(
        default_factory=decoder_named("sum_product"), description="`sum_product` or `min_sum`."
    )

    def _chosen(self, length: int, context: Encoding) -> Seeded | Elimination:
        """Choose the code of a stream, and write the side information that `_read` needs."""
        return self._read(length, SideReader())

    @abstractmethod
    def _read(self, length: int, side: SideReader) -> Seeded | Elimination:
        """Return the code of a stream with this many bits."""

    def forecast(self, signal: Signal, context: Encoding) -> Signal:
        return Signal({name: _coded(s, self._chosen(s.size, context)) for name, s in signal.items()})

    def encode_stream(self, stream: Bits, context: Encoding) -> Bits:
        encoder = _built(self._chosen(stream.size, context))
        code = encoder.code(stream.size)
        words = np.zeros((stream.frames, code.blocks * code.matrix.shape[1]), np.uint8)
        words[:, code.message_places] = stream.data
        encoder.complete(words.reshape(-1, code.matrix.shape[1]))
        return Bits(words.take(code.sent_places, axis=1), priority=stream.priority)

    def plan_stream(self, layout: Bits, side: SideReader) -> StreamPlan:
        chosen = self._read(layout.size, side)
        return StreamPlan(layout, _coded(layout, chosen), _built(chosen).code(layout.size))


def _built(chosen: Seeded | Elimination) -> Design | Elimination:
    return design(*chosen) if isinstance(chosen, Seeded) else chosen


def _coded(stream: Stream, chosen: Seeded | Elimination) -> Bits:
    blocks = -(-stream.size // chosen.message_bits)
    return Bits.layout_of(stream.size + blocks * chosen.parity_bits, priority=stream.priority)


class LDPC(BlockCode):
    """A low-density parity-check code: built in for any length and rate, or from an alist file."""

    name = "ldpc"

    rate: Rate | None = Field(
        default=None, description='Message bits per coded bit, as in "3/4" or 0.75. By default, 1/2.'
    )
    alist: InputFile | None = Field(default=None, description="A parity-check matrix, in place of the built-in ones.")

    @model_validator(mode="after")
    def _one_code(self) -> Self:
        if self.alist:
            if self.rate or self.seed or self.block != _BLOCK:
                raise ValueError("An `alist` file fixes the code: leave out `rate`, `block` and `seed`.")
            _tabulated(self.alist)
        return self

    def for_tag(self) -> Self:
        return self.model_copy(update={"rate": None if self.rate == _USUAL_RATE else self.rate})

    def _read(self, length: int, side: SideReader) -> Seeded | Elimination:
        if self.alist:
            return _tabulated(self.alist)
        rate = Fraction(self.rate or _USUAL_RATE)
        message = share(length, -(-length // int(self.block * rate)))
        return Seeded(message, math.ceil(message / rate) - message, self.seed)
