"""Low-density parity-check codes (Gallager, "Low-density parity-check codes")."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Self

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
from softbit.plugins.decoders.belief_propagation import SumProduct
from softbit.plugins.fec.alist import parse_alist
from softbit.plugins.fec.elimination import Elimination
from softbit.plugins.fec.ldpc_design import Design, design

LOWEST_RATE, HIGHEST_RATE = Fraction(1, 128), Fraction(99, 100)
_BLOCK = 1 << 17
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


Rate = Annotated[str, PlainValidator(_rate), WithJsonSchema({"type": ["string", "number"]})]


@dataclass(frozen=True)
class Seeded:
    """The built-in codes of one rate, of which each length of frame has its own."""

    rate: Fraction
    block: int
    seed: int

    def _sizes(self, length: int) -> tuple[int, int, int]:
        """Return the number of blocks, and the message and parity bits of the longest."""
        blocks = -(-length // max(int(self.block * self.rate), 1))
        message = -(-length // blocks) if blocks else 1
        return blocks, message, math.ceil(message / self.rate) - message

    def coded_length(self, length: int) -> int:
        blocks, _, parity = self._sizes(length)
        return length + blocks * parity

    def block_length(self, length: int) -> int:
        return sum(self._sizes(length)[1:])

    def encoder(self, length: int) -> Design:
        return design(*self._sizes(length)[1:], self.seed)


@dataclass(frozen=True)
class Tabulated:
    """The code of an alist file, for any length of frame."""

    solution: Elimination

    def coded_length(self, length: int) -> int:
        return length + -(-length // self.solution.message_bits) * self.solution.parity_bits

    def encoder(self, length: int) -> Elimination:
        return self.solution


@lru_cache(maxsize=8)
def _tabulated(file: InputFile) -> Tabulated:
    try:
        solution = Elimination(parse_alist(decode_text(file.content)))
    except ConfigError as error:
        raise ConfigError(f"Cannot use {file.path} as an alist file. {error}") from None
    if not solution.message_bits:
        raise ConfigError(
            f"The checks in {file.path} leave no bit for a message. An alist file gives the bits first, then the "
            "checks: this one may have them the other way round."
        )
    return Tabulated(solution)


class BlockCode(FECCode):
    """The base of the LDPC stages. They code a frame as a whole, whatever packets it has."""

    offers = (ParityCheck,)

    block: int = Field(
        default=_BLOCK,
        ge=128,
        le=1 << 20,
        description="The most coded bits in a block. Longer frames are split evenly.",
    )
    seed: int = Field(default=0, ge=0, description="Picks one of the many built-in matrices of a size.")
    decoder: SoftDecoder = Field(default_factory=SumProduct, description="`sum_product` or `min_sum`.")

    def _written(self, length: int, context: Encoding) -> Seeded | Tabulated:
        """Choose the code of a stream, and write the side information that `_read` needs."""
        return self._read(SideReader())

    def _read(self, side: SideReader) -> Seeded | Tabulated:
        raise NotImplementedError

    def forecast(self, signal: Signal, context: Encoding) -> Signal:
        return Signal({name: _coded(s, self._written(s.size, context)) for name, s in signal.items()})

    def encode_stream(self, stream: Bits, context: Encoding) -> Bits:
        encoder = self._written(stream.size, context).encoder(stream.size)
        code = encoder.code(stream.size)
        words = np.zeros((stream.frames, code.blocks * code.matrix.shape[1]), np.uint8)
        words[:, code.message_places] = stream.data
        encoder.complete(words.reshape(-1, code.matrix.shape[1]))
        return Bits(words.take(code.sent_places, axis=1), priority=stream.priority)

    def plan_stream(self, layout: Bits, side: SideReader) -> StreamPlan:
        codes = self._read(side)
        return StreamPlan(layout, _coded(layout, codes), codes.encoder(layout.size).code(layout.size))


def _coded(stream: Stream, codes: Seeded | Tabulated) -> Bits:
    return Bits.layout_of(codes.coded_length(stream.size), priority=stream.priority)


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

    def _read(self, side: SideReader) -> Seeded | Tabulated:
        return _tabulated(self.alist) if self.alist else Seeded(Fraction(self.rate or "1/2"), self.block, self.seed)
