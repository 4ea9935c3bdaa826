"""The plainest multiplexer."""

from collections.abc import Mapping

import numpy as np

from softbit import Bits, Decoding, Encoding, LLRs, Multiplexer, Plan, SideReader, Signal, Stream


class Concatenate(Multiplexer):
    """Joins streams of bits, the most important first, so that one channel code or interleaver spans them all.

    The result takes the name of the first, and is one packet.

    >>> joined = Concatenate().encode(Signal({"a": Bits([1, 1], priority=1), "b": Bits([0])}), Encoding())
    >>> list(joined), joined.only.data
    (['b'], array([[0, 1, 1]], dtype=uint8))
    """

    name = "concatenate"
    takes = (Bits,)
    gives = Bits
    soft_input = True
    fixed_layout = True

    def encode(self, signal: Signal, context: Encoding) -> Signal:
        ordered = signal.by_priority()
        name, first = next(iter(ordered.items()))
        bits = np.concatenate([stream.data for stream in ordered.values()], axis=1)
        return Signal({name: Bits(bits, priority=first.priority)})

    def plan(self, layout: Signal, side: SideReader) -> Plan:
        return Plan(layout, self.encode(layout, Encoding()))

    def decode(self, received: Signal, plan: Plan, context: Decoding) -> Signal:
        joined, start = received.only, 0
        parts: dict[str, Stream] = {}
        for name, layout in plan.source.by_priority().items():
            span = np.s_[:, start : start + layout.size]
            parts[name] = joined.with_data(joined.data[span], None if joined.lost is None else joined.lost[span])
            start += layout.size
        return Signal(parts)

    def pass_priors(self, priors: Mapping[str, LLRs], plan: Plan) -> Mapping[str, LLRs]:
        if not priors:
            return {}
        frames = Signal(priors).frames
        parts = [
            priors[name].data if name in priors else np.zeros((frames, layout.size), np.float32)
            for name, layout in plan.source.by_priority().items()
        ]
        return dict.fromkeys(plan.coded, LLRs(np.concatenate(parts, axis=1)))
