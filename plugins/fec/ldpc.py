"""Low-density parity-check codes (Gallager, "Low-density parity-check codes")."""

import math
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema

from softbit import Bits, Encoding, FECCode, ParityCheck, SideReader, Signal, SoftDecoder, StreamPlan
from softbit.plugins.decoders.belief_propagation import SumProduct
from softbit.plugins.fec.ldpc_design import design


def _rate(value: Any) -> str:
    rate = Fraction(str(value)).limit_denominator(100_000)
    if not 0 < rate < 1:
        raise ValueError("A rate is between 0 and 1.")
    return str(rate)


Rate = Annotated[str, PlainValidator(_rate), WithJsonSchema({"type": ["string", "number"]})]


class LDPC(FECCode):
    """A low-density parity-check code of any length and rate."""

    name = "ldpc"
    offers = (ParityCheck,)

    rate: Rate = Field(default="1/2", description='Message bits per coded bit, as in "3/4" or 0.75.')
    block: int = Field(default=1 << 17, ge=64, le=1 << 20, description="Longer frames are split into equal blocks.")
    seed: int = Field(default=0, ge=0, description="Picks one of the many matrices of a size.")
    decoder: SoftDecoder = Field(default_factory=SumProduct, description="`sum_product` or `min_sum`.")

    def _split(self, length: int) -> tuple[int, int, int]:
        rate = Fraction(self.rate)
        blocks = -(-length // max(int(self.block * rate), 1))
        message = -(-length // blocks) if blocks else 1
        return blocks, message, math.ceil(message / rate) - message

    def _coded(self, layout: Any) -> Bits:
        blocks, _, parity = self._split(layout.size)
        return Bits.layout_of(layout.size + blocks * parity, priority=layout.priority)

    def forecast(self, signal: Signal, context: Encoding) -> Signal:
        return Signal({name: self._coded(stream) for name, stream in signal.items()})

    def encode_stream(self, stream: Bits, context: Encoding) -> Bits:
        chosen = design(*self._split(stream.size)[1:], self.seed)
        code = chosen.code(stream.size)
        words = np.zeros((stream.frames, code.blocks * code.matrix.shape[1]), np.uint8)
        words[:, code.message_places] = stream.data
        chosen.complete(words.reshape(-1, code.matrix.shape[1]))
        return Bits(words.take(code.sent_places, axis=1), priority=stream.priority)

    def plan_stream(self, layout: Bits, side: SideReader) -> StreamPlan:
        return StreamPlan(
            layout, self._coded(layout), design(*self._split(layout.size)[1:], self.seed).code(layout.size)
        )
