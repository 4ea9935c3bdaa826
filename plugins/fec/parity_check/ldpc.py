"""Low-density parity-check codes (Gallager, "Low-density parity-check codes", 1962)."""

import math
from abc import abstractmethod
from fractions import Fraction
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PlainValidator, WithJsonSchema, field_validator, model_validator

from softbit import (
    Bits,
    Encoding,
    FECCode,
    InputFile,
    ParityCheck,
    Plan,
    SideReader,
    Signal,
    SoftDecoder,
    Stream,
    StreamPlan,
)
from softbit.plugins._parts.default_decoder import decoder_named
from softbit.plugins.fec.parity_check.block_encoder import BlockEncoder
from softbit.plugins.fec.parity_check.given_matrix import Columns, GivenMatrix, encoder_of
from softbit.plugins.fec.parity_check.ldpc_design import design
from softbit.plugins.fec.parity_check.standard_matrices import standard_name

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

    def _chosen(self, length: int, context: Encoding) -> Seeded | BlockEncoder:
        """Choose the code of a stream, and write the side information that `_read` needs."""
        return self._read(length, SideReader())

    @abstractmethod
    def _read(self, length: int, side: SideReader) -> Seeded | BlockEncoder:
        """Return the code of a stream with this many bits."""

    def forecast(self, signal: Signal, context: Encoding) -> Signal:
        return Signal({name: _coded(s, self._chosen(s.size, context)) for name, s in signal.items()})

    def encode_stream(self, stream: Bits, context: Encoding) -> Bits:
        encoder = _built(self._chosen(stream.size, context))
        return Bits(encoder.encode(stream.data), priority=stream.priority)

    def plan_stream(self, layout: Bits, side: SideReader) -> StreamPlan:
        chosen = self._read(layout.size, side)
        return StreamPlan(layout, _coded(layout, chosen), _built(chosen).code(layout.size), details=chosen)

    def imitate(self, signal: Signal, plan: Plan) -> Signal:
        coded = {name: _built(own.details).encode(signal[name].data) for name, own in plan.streams.items()}
        return Signal({name: plan.coded[name].with_data(words) for name, words in coded.items()})


def _built(chosen: Seeded | BlockEncoder) -> BlockEncoder:
    return design(*chosen) if isinstance(chosen, Seeded) else chosen


def _coded(stream: Stream, chosen: Seeded | BlockEncoder) -> Bits:
    if isinstance(chosen, Seeded):
        size = stream.size + -(-stream.size // chosen.message_bits) * chosen.parity_bits
    else:
        size = sum(group.blocks * len(group.sent) for group in chosen.code(stream.size).groups)
    return Bits.layout_of(size, priority=stream.priority)


class LDPC(BlockCode):
    """A low-density parity-check code: built in for any length and rate, Wi-Fi's or WiMAX's, or from a file.

    A block is a word c with H c = 0 for a sparse matrix H, and holds its message bits unchanged (Gallager,
    "Low-density parity-check codes", 1962). `(frames, k)` bits become `(frames, n)`: a long frame is dealt evenly
    into blocks, and a block with room to spare is shortened. `matrix`, `alist` or `base_matrix` gives H. With none
    of them, H is an irregular repeat-accumulate matrix that is built for the frame's length and `rate`.

    >>> from softbit import Chain
    >>> Chain(stages=[LDPC(matrix="wifi-648-5/6")]).encode(Bits([1] * 540)).wire.size
    648
    """

    name = "ldpc"

    rate: Rate | None = Field(
        default=None, description='Message bits per coded bit, as in "3/4" or 0.75. By default, 1/2.'
    )
    alist: InputFile | None = Field(default=None, description="A parity-check matrix, in place of the built-in ones.")
    alist_order: Literal["bits", "checks"] | None = Field(
        default=None, description="What the `alist` file gives first. By default the bits, as the format says."
    )
    matrix: str | None = Field(
        default=None, description='A standard\'s matrix, by length and rate: "wifi-648-5/6" or "wimax-2304-3/4A".'
    )
    base_matrix: InputFile | None = Field(
        default=None, description="A quasi-cyclic matrix as a table of shifts, with -1 for a square of zeros."
    )
    lifting: int | None = Field(
        default=None, ge=1, le=1 << 16, description="The side of the squares of `base_matrix`, unless it tells that."
    )
    punctured: Columns = Field(
        default=(),
        description='Columns that are not sent, from 0, as in [0, 1, "20-23"]: bits of `alist`, else whole squares.',
    )

    @field_validator("matrix")
    @classmethod
    def _one_spelling(cls, name: str | None) -> str | None:
        return None if name is None else standard_name(name)

    @model_validator(mode="after")
    def _one_code(self) -> Self:
        given = [key for key in ("matrix", "alist", "base_matrix") if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"Give one of `{given[0]}` and `{given[1]}`, not both.")
        if given and (self.rate or self.seed or self.block != _BLOCK):
            raise ValueError(f"The key `{given[0]}` fixes the code: leave out `rate`, `block` and `seed`.")
        for key, needed in (("lifting", "base_matrix"), ("alist_order", "alist")):
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"`{key}` describes a file: give that as `{needed}`.")
        if self.punctured and not given:
            raise ValueError("`punctured` needs `matrix`, `alist` or `base_matrix`. A built-in code takes any `rate`.")
        if given:
            self._read(0, SideReader())
        return self

    def for_tag(self) -> Self:
        rate = None if self.rate == _USUAL_RATE else self.rate
        order = None if self.alist_order == "bits" else self.alist_order
        return self.model_copy(update={"rate": rate, "alist_order": order})

    def _read(self, length: int, side: SideReader) -> Seeded | BlockEncoder:
        if self.matrix or self.alist or self.base_matrix:
            return encoder_of(
                GivenMatrix(self.matrix, self.alist, self.alist_order, self.base_matrix, self.lifting), self.punctured
            )
        rate = Fraction(self.rate or _USUAL_RATE)
        message = share(length, -(-length // int(self.block * rate)))
        return Seeded(message, math.ceil(message / rate) - message, self.seed)
