"""A Multiplexer. It works on several streams at once, so it overrides `encode` and `decode`."""

import numpy as np

from softbit import Array, Bits, Decoding, Encoding, Multiplexer, Plan, Signal


def _order(signal: Signal) -> Array:
    progress = [(np.arange(stream.size) + 0.5) / max(stream.size, 1) for stream in signal.values()]
    return np.argsort(np.concatenate(progress), kind="stable")


class Braid(Multiplexer):
    """Time-division multiplexing: spreads each stream evenly over the frame, so a burst takes a little of each."""

    name = "braid"
    takes = (Bits,)
    gives = Bits
    fixed_layout = True

    def encode(self, signal: Signal, context: Encoding) -> Signal:
        joined = np.concatenate([stream.data for stream in signal.values()], axis=1)
        return Signal({"braid": Bits(joined[:, _order(signal)])})

    def decode(self, received: Signal, plan: Plan, context: Decoding) -> Signal:
        joined = received.only.data[:, np.argsort(_order(plan.source))]
        ends = np.cumsum([stream.size for stream in plan.source.values()])
        return Signal(dict(zip(plan.source, map(Bits, np.split(joined, ends[:-1], axis=1)), strict=True)))
