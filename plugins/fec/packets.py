"""The stage that cuts a frame into packets."""

from collections.abc import Mapping

from pydantic import Field

from softbit import Bits, Decoding, Encoding, FECCode, LLRs, Plan, StreamPlan
from softbit.plugins._parts.packets import packet_sizes, restored


class Packets(FECCode):
    """Cuts each frame into packets, in place of any that it had. Later stages treat each packet by itself.

    The bits do not change, and none is added. Block codes with a length of their own, such as `ldpc` and
    `reed_solomon`, code the frame as a whole all the same.

    >>> Packets(packet=4).encode_stream(Bits.layout_of(10), Encoding()).packet_lengths.tolist()
    [4, 4, 2]
    """

    name = "packets"
    soft_input = True

    packet: int | None = Field(
        default=200,
        ge=1,
        le=1 << 40,
        description="The bits in each packet but the last. None makes the frame one packet.",
    )

    def encode_stream(self, stream: Bits, context: Encoding) -> Bits:
        packets = packet_sizes(stream.size, self.packet) if self.packet else None
        return Bits(stream.data, priority=stream.priority, packets=packets)

    def decode_stream(self, received: Bits | LLRs, plan: StreamPlan, context: Decoding) -> Bits | LLRs:
        assert isinstance(plan.source, Bits)
        return received if isinstance(received, LLRs) else restored(plan.source, received, received.data, received.lost)

    def pass_priors(self, priors: Mapping[str, LLRs], plan: Plan) -> Mapping[str, LLRs]:
        return priors
