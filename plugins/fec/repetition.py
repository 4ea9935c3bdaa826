"""The repetition code."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field

from softbit import Bits, Decoding, Encoding, FECCode, LLRs, Plan, SideReader, StreamPlan


class Repetition(FECCode):
    """Sends each bit several times in a row, and adds up the LLRs of its copies.

    It turns `(frames, k)` bits into `(frames, times * k)`. The sum is the bit's exact LLR on a memoryless channel.
    It is 0, and the bit is marked as lost, if no copy arrived or the copies cancel.

    >>> Repetition(times=2).encode_stream(Bits([1, 0]), Encoding()).data
    array([[1, 1, 0, 0]], dtype=uint8)
    """

    name = "repetition"
    soft_input = True

    times: int = Field(default=3, ge=1, le=1024, description="Copies of each bit.")

    def plan_stream(self, layout: Bits, side: SideReader) -> StreamPlan:
        packets = None if layout.packets is None else layout.packets * self.times
        return StreamPlan(layout, Bits.layout_of(layout.size * self.times, priority=layout.priority, packets=packets))

    def encode_stream(self, stream: Bits, context: Encoding) -> Bits:
        coded = self.plan_stream(stream, SideReader()).coded
        assert isinstance(coded, Bits)
        return coded.with_data(np.repeat(stream.data, self.times, axis=1))

    def decode_stream(self, received: Bits | LLRs, plan: StreamPlan, context: Decoding) -> LLRs:
        llrs = received.softened()
        # Double precision lets equal and opposite LLRs cancel exactly.
        total = llrs.data[:, :: self.times].astype(np.float64)
        for copy in range(1, self.times):
            total += llrs.data[:, copy :: self.times]
        lost = total == 0
        return LLRs(total, priority=plan.source.priority, lost=lost if lost.any() else None)

    def pass_priors(self, priors: Mapping[str, LLRs], plan: Plan) -> Mapping[str, LLRs]:
        return {name: LLRs(np.repeat(prior.data, self.times, axis=1)) for name, prior in priors.items()}
