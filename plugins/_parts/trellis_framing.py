"""Where the packets and the steps of a trellis code lie in a frame, and the encoder that fills them."""

from typing import NamedTuple, Self

import numpy as np

from softbit import Array, Trellis, kernel
from softbit.plugins._parts.packets import borders


class Framing(NamedTuple):
    """Puncturing starts afresh in each packet, so the tables of the longest one serve all."""

    starts: Array
    """Where each packet starts among the bits that go in, and where the last one ends."""

    coded_starts: Array
    steps: Array
    """The steps of each packet, with its tail."""

    first: Array
    """Step `t` sends a packet's bits from `first[t]` up to `first[t + 1]`."""

    step: Array
    output: Array
    """For each bit of a packet: the step that sends it, and which of the trellis's `n` outputs it is."""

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
        counts = np.tile(trellis.puncturing.sum(axis=0), periods)[:longest]
        return cls(
            borders(lengths),
            borders(trellis.sent(steps)),
            steps,
            borders(counts),
            np.repeat(np.arange(longest, dtype=np.uint32), counts),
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
    onward, words = (trellis.next_states.ravel() << trellis.k).astype(np.uint64), np.empty(len(framing.first), np.int64)
    shifted = np.arange(trellis.states)[:, None] >> 1 | np.array([0, trellis.states // 2])
    newest = trellis.states // 2 * 2 if np.array_equal(trellis.next_states, shifted) else 0
    _encode(bits, framing, onward, newest, trellis.outputs.ravel(), trellis.tail_inputs, states, words, coded)
    return coded


@kernel(_nrt=False)
def _encode(
    bits: Array, framing: Framing, onward: Array, newest: int, outputs: Array, tail_inputs: Array,
    states: Array, words: Array, coded: Array,
) -> None:  # fmt: skip
    """A branch is numbered `state << k | input`. `onward` gives the first branch of the state to which it leads.

    For a register without feedback, that is found sooner than looked up: an input of 1 sets the bit `newest`.
    """
    starts, coded_starts, steps, _, step, output, k, n, tail, _, _ = framing
    for frame in range(len(bits)):
        for packet in range(len(steps)):
            message = bits[frame, starts[packet] : starts[packet + 1]]
            sent = coded[frame, coded_starts[packet] : coded_starts[packet + 1]]
            base, plain = np.uint64(states[frame, packet] << k), len(message) if k == 1 else 0
            for t in range(plain):
                words[t] = outputs[base | message[t]]
                if newest:
                    base = base >> np.uint64(2) << np.uint64(1) | np.uint64(newest * message[t])
                else:
                    base = onward[base | message[t]]
            for t in range(plain, steps[packet]):
                word = 0
                for i in range(t * k, t * k + k):
                    word = word << 1 | (message[i] if i < len(message) else 0)
                branch = base | np.uint64(word if t < steps[packet] - tail else tail_inputs[base >> np.uint64(k)])
                words[t], base = outputs[branch], onward[branch]
            states[frame, packet] = base >> np.uint64(k)
            if n == 2 and len(sent) == 2 * steps[packet]:  # the usual case, in a form that vectorises
                for t in range(steps[packet]):
                    sent[2 * t], sent[2 * t + 1] = words[t] >> 1, words[t] & 1
            else:
                for place in range(len(sent)):
                    sent[place] = words[step[place]] >> (n - 1 - output[place] & 63) & 1
