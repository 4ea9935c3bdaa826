"""Where the packets and the steps of a trellis code lie in a frame, as encoders and decoders need it."""

from typing import NamedTuple, Self

import numpy as np

from softbit import Array, Trellis
from softbit.plugins.fec.packets import borders


class Framing(NamedTuple):
    """Puncturing starts afresh in each packet, so the tables of the longest one serve all."""

    starts: Array
    """Where each packet starts among the bits that go in, and where the last one ends."""

    coded_starts: Array
    steps: Array
    """The steps of each packet, with its tail."""

    first: Array
    """Step `t` sends a packet's bits from `first[t]` up to `first[t + 1]`."""

    output: Array
    """Which of the trellis's `n` outputs each bit of a packet is."""

    k: int
    n: int
    tail: int
    terminated: bool
    tail_biting: bool

    @classmethod
    def of(cls, trellis: Trellis, lengths: Array) -> Self:
        steps = trellis.steps(lengths)
        longest = int(steps.max(initial=0))
        periods = -(-longest // trellis.period)
        return cls(
            borders(lengths),
            borders(trellis.sent(steps)),
            steps,
            borders(np.tile(trellis.puncturing.sum(axis=0), periods)[:longest]),
            np.tile(np.nonzero(trellis.puncturing.T)[1].astype(np.uint8), periods),
            trellis.k,
            trellis.n,
            trellis.tail,
            trellis.termination == "terminated",
            trellis.termination == "tail_biting",
        )
