"""Where the packets and the steps of a trellis code lie in a frame, and the encoder that fills them."""

from typing import NamedTuple, Self

import numpy as np

from softbit import Array, Trellis, kernel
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


def encode_packets(trellis: Trellis, framing: Framing, bits: Array, states: Array) -> Array:
    """Encode each packet of each frame from its entry in `states`, and leave there the state in which it ends."""
    coded = np.empty((len(bits), framing.coded_starts[-1]), np.uint8)
    _encode(bits, framing, trellis.next_states, trellis.outputs, trellis.tail_inputs, states, coded)
    return coded


@kernel(_nrt=False)
def _encode(
    bits: Array, framing: Framing, next_states: Array, outputs: Array, tail_inputs: Array,
    states: Array, coded: Array,
) -> None:  # fmt: skip
    starts, coded_starts, steps, first, output, k, n, tail, _, _ = framing
    for frame in range(len(bits)):
        for packet in range(len(steps)):
            message, sent = bits[frame, starts[packet] : starts[packet + 1]], coded[frame, coded_starts[packet] :]
            state = np.uint64(states[frame, packet])
            for t in range(steps[packet]):
                if t >= steps[packet] - tail:
                    word = tail_inputs[state]
                elif k == 1:
                    word = message[t]
                else:
                    word = 0
                    for i in range(t * k, t * k + k):
                        word = word << 1 | (message[i] if i < len(message) else 0)
                emitted, place = outputs[state, np.uint64(word)], np.uint64(first[t])
                while place < np.uint64(first[t + 1]):
                    sent[place] = emitted >> (n - 1 - output[place] & 63) & 1
                    place += np.uint64(1)
                state = np.uint64(next_states[state, np.uint64(word)])
            states[frame, packet] = state
