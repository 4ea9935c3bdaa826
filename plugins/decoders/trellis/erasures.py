"""The bits of a trellis code that erasures leave open, whatever a decoder makes of the rest.

Two paths that differ only in erased bits are equally likely, so a decoder's choice between them is a guess, and a
rule for ties would be right every time on some message. In a linear code such rivals differ by a codeword that is 0
wherever something arrived, so they follow from the pattern of erasures alone. In any other code, the rivals found
here are the paths that agree with all that arrived.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softbit import Array, LLRs, Trellis, kernel
from softbit.plugins._parts.simd.lanes import lowest_one
from softbit.plugins._parts.trellis_framing import Framing


class _Search(NamedTuple):
    """The trellis, and room for one packet."""

    next_states: Array
    outputs: Array
    tail_inputs: Array
    known: Array
    """`(steps, 2)`: which bits of a branch's outputs and inputs, as one word, are known; and their values."""

    reached: Array
    """A bit for each step and state: whether a path that agrees with what is known gets there."""

    counts: Array
    """How many such paths get into each state, at even steps and at odd ones."""

    seen: Array
    """`(steps, 2)`: the input bits that are 0 on some whole path, and those that are 1 on some."""


def unresolved_bits(trellis: Trellis, framing: Framing, llrs: LLRs, priors: Array, tried: int = 1) -> Array | None:
    """Return a `(frames, bits)` mask of the inputs that LLRs of 0 leave open, or `None` if there are none.

    `priors` has an LLR for each input, or no columns. A packet with no more than `tried` rival paths is left
    unmarked: a list decoder tries that many against a check. One of which nothing arrived is always marked whole.
    """
    if not (llrs.data == 0).any():
        return None
    steps, states = len(framing.first), trellis.states
    known, seen = np.empty((2, steps, 2), np.int64)
    reached, counts = np.empty((steps, -(-states // 64)), np.int64), np.zeros((2, states))
    linear = _is_linear(trellis)
    outputs = trellis.outputs ^ (trellis.outputs[0, 0] if linear else 0)
    search = _Search(trellis.next_states, outputs, trellis.tail_inputs, known, reached, counts, seen)
    lost = np.zeros((llrs.frames, framing.starts[-1]), bool)
    _mark(search, framing, linear, llrs.data, priors, tried, lost)
    return lost if lost.any() else None


@lru_cache(maxsize=256)
def _is_linear(trellis: Trellis) -> bool:
    """Whether a branch's next state and outputs are linear in its state and input, inverted outputs aside."""
    results = (trellis.next_states << trellis.n | trellis.outputs ^ trellis.outputs[0, 0]).ravel()
    branches = np.arange(len(results))
    lowest = branches & -branches
    return trellis.states.bit_count() == 1 and bool((results == results[lowest] ^ results[branches ^ lowest]).all())


@kernel(_nrt=False)
def _mark(search: _Search, framing: Framing, linear: bool, llrs: Array, priors: Array, tried: int, lost: Array) -> None:
    starts, coded_starts, lengths, _, step, output, k, n, _, _, tail_biting = framing
    known, seen = search.known, search.seen
    for frame in range(len(llrs)):
        for packet in range(len(lengths)):
            received = llrs[frame, coded_starts[packet] : coded_starts[packet + 1]]
            prior = priors[frame, starts[packet] : starts[packet + 1]]
            marks, steps, erased = lost[frame, starts[packet] : starts[packet + 1]], lengths[packet], 0
            for place in range(len(received)):
                erased += received[place] == 0
            if erased in (0, len(received)):
                marks[:] = erased > 0
                continue
            known[:steps], seen[:steps] = 0, 0
            for place in range(len(received)):
                bit = 1 << k + n - 1 - output[place]
                known[step[place], 0] |= bit if received[place] else 0
                known[step[place], 1] |= bit if received[place] < 0 and not linear else 0
            for place in range(0 if len(prior) else len(marks), -(-len(marks) // k) * k):  # zeros fill the last input
                llr, bit = prior[place] if place < len(prior) else 1.0, 1 << k - 1 - place % k
                known[place // k, 0] |= bit if llr else 0
                known[place // k, 1] |= bit if llr < 0 and not linear else 0
            rivals = 0.0
            for start in range(len(search.outputs) if tail_biting else 1):
                rivals += _follow(search, framing, steps, start)
            for place in range(len(marks) if rivals > tried else 0):
                marks[place] = (seen[place // k, 0] & seen[place // k, 1]) >> k - 1 - place % k & 1


@kernel(_nrt=False, forceinline=True)
def _agrees(search: _Search, framing: Framing, steps: int, t: int, state: int, word: int) -> bool:
    if t >= steps - framing.tail and word != search.tail_inputs[state]:
        return False
    return bool((search.outputs[state, word] << framing.k | word) & search.known[t, 0] == search.known[t, 1])


@kernel(_nrt=False)
def _follow(search: _Search, framing: Framing, steps: int, start: int) -> float:
    """Count the paths from the state `start` that agree with all that is known, and add their inputs to `seen`."""
    next_states, _, _, _, reached, counts, seen = search
    reached[0] = 0
    reached[0, start >> 6], counts[0, start] = 1 << (start & 63), 1.0
    for t in range(steps):
        reached[t + 1], alive = 0, False
        for group in range(reached.shape[1]):
            waiting = reached[t, group]
            while waiting:
                state, waiting = 64 * group + lowest_one(waiting), waiting & waiting - 1
                for word in range(next_states.shape[1]):
                    if _agrees(search, framing, steps, t, state, word):
                        onward, alive = next_states[state, word], True
                        reached[t + 1, onward >> 6] |= 1 << (onward & 63)
                        counts[t + 1 & 1, onward] += counts[t & 1, state]
                counts[t & 1, state] = 0.0
        if not alive:
            return 0.0
    paths = 0.0
    for state in range(len(next_states)):
        if state == start or not (framing.terminated or framing.tail_biting):
            paths += counts[steps & 1, state]
        else:
            reached[steps, state >> 6] &= ~(1 << (state & 63))
        counts[steps & 1, state] = 0.0
    # Back again, dropping the states from which no path goes on to the end.
    for t in range(steps - 1 if paths else -1, -1, -1):
        for group in range(reached.shape[1]):
            waiting, kept = reached[t, group], 0
            while waiting:
                state, waiting = 64 * group + lowest_one(waiting), waiting & waiting - 1
                for word in range(next_states.shape[1]):
                    onward = next_states[state, word]
                    goes_on = reached[t + 1, onward >> 6] >> (onward & 63) & 1
                    if goes_on and _agrees(search, framing, steps, t, state, word):
                        kept |= 1 << (state & 63)
                        seen[t, 0] |= ~word
                        seen[t, 1] |= word
            reached[t, group] = kept
    return paths
