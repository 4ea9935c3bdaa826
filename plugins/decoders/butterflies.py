"""The fast Viterbi pass, for the trellis of one shift register: 16-bit metrics, a state in each vector lane.

Here a state holds its newest bit lowest, so the states j and j + S/2 lead to 2j and 2j + 1: a butterfly. Results
leave the butterflies with the even states before the odd ones, and a state's place in that order is its *node*.
A register of fewer than six bits is given more, with no taps, to fill the vectors.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from softbit import Array, Trellis, kernel
from softbit.plugins.decoders.branches import ANY_STATE, Nodes
from softbit.plugins.lanes import (
    LANES,
    SHORT_LANES,
    aligned_zeros,
    below,
    count_ones,
    first_lane,
    interleaved,
    least_lane,
    load,
    magnitude,
    smaller,
    splat,
    splat_short,
    store,
)

FEWEST_STEPS = 32
"""Shorter packets are left to the exact pass: rounding would save little time."""

_LEAST_MEMORY = 6
_RUN = 16  # steps between normalisations of the metrics; no fewer than the memory
_WINDOW = 2 * LANES


class Butterflies(NamedTuple):
    nodes: Nodes
    signs: Array
    """`(outputs, blocks, 4, lanes)`: +1 where a branch sends 1, else -1. The four are 2 * oldest + newest bit."""

    memory: int
    peak: int
    """The largest level of an LLR with which no metric can overflow."""

    barred: int
    """A first metric with which no path can win."""

    antipodal: bool
    """Whether the oldest and the newest bit each flip all outputs, as they do in most good codes."""


@lru_cache(maxsize=256)
def butterflies_of(trellis: Trellis) -> Butterflies | None:
    """Return the tables of the fast pass, or `None` if the trellis is not that of one shift register."""
    own = trellis.states.bit_length() - 1
    shifted = np.arange(trellis.states)[:, None] >> 1 | np.array([0, trellis.states // 2])
    if not (1 <= own <= _RUN and trellis.states == 1 << own and np.array_equal(np.sort(trellis.next_states), shifted)):
        return None
    memory = max(own, _LEAST_MEMORY)
    half = 1 << memory - 1
    oldest, newest, butterfly = np.indices((2, 2, half))
    before = oldest * half + butterfly
    origins = np.sum([(before >> place & 1) << own - 1 - place for place in range(own)], axis=0)
    inputs = newest ^ trellis.next_states[origins, 0] >> own - 1
    bits = trellis.outputs[origins, inputs] >> np.arange(trellis.n)[::-1, None, None, None] & 1
    signs = aligned_zeros(bits.size, np.int16).reshape(trellis.n, -1, 4, SHORT_LANES)
    signs[:] = (2 * bits - 1).reshape(trellis.n, 4, -1, SHORT_LANES).swapaxes(1, 2)
    antipodal = bool((signs == signs[:, :, :1] * np.array([[1], [-1], [-1], [1]])).all())
    nodes = Nodes.of(
        ((before & 1) * half + (before >> 1)).reshape(2, -1).T,
        inputs.reshape(2, -1).T,
        (2 * butterfly + newest)[0].ravel() % trellis.states,
    )
    # Metrics differ by at most 2 * memory branches, and drift by one more at each step of a run.
    branch = 32766 // (2 * memory + _RUN)
    peak = branch // int(trellis.puncturing.sum(axis=0).max())
    return Butterflies(nodes, signs, memory, peak, 2 * memory * branch + 1, antipodal)


class FastPass(NamedTuple):
    """The tables, and room for one packet."""

    tables: Butterflies
    levels: Array
    metrics: Array
    decisions: Array
    """A bit for each step and node: the oldest bit of the state from which the best path into it comes."""

    @classmethod
    def of(cls, tables: Butterflies, first: Array) -> Self:
        states = len(tables.nodes.states)
        decisions = np.empty(len(first) * states // 64, np.uint64)
        return cls(tables, np.empty(first[-1], np.int16), aligned_zeros(2 * states, np.int16), decisions)


@kernel(_nrt=False)
def quantise(fast: FastPass, steps: int, llrs: Array) -> bool:
    """Scale the largest LLR to the peak, and round. Return False if that leaves some stretch of them too coarse."""
    if steps < FEWEST_STEPS or len(llrs) < _WINDOW:
        return False
    zero = lowest = splat(0.0)
    for start in range(0, len(llrs), LANES):
        lowest = smaller(lowest, zero - magnitude(load(llrs, min(start, len(llrs) - LANES))))
    scale = splat(fast.tables.peak / max(-least_lane(lowest), 1e-35))
    for window in range(0, len(llrs), _WINDOW):
        coarse = 0
        for half in range(2):
            start = min(window, len(llrs) - _WINDOW) + half * LANES
            values = load(llrs, start)
            store(fast.levels, start, values * scale)
            # Noise leaves a few values near 0. Many, or some very near, betray a mixture of scales.
            size, present = magnitude(values * scale), below(zero, magnitude(values))
            coarse += count_ones(below(size, splat(1.5)) & present)
            coarse += 3 * count_ones(below(size, splat(1 / 64)) & present)
        if coarse >= _WINDOW // 2:
            return False
    return True


@kernel(_nrt=False, inline="always")
def _forward_in_registers(fast: FastPass, first: Array, output: Array, steps: int) -> int:
    """The pass for 64 states and antipodal branches. Return what was taken off the metrics."""
    signs, levels, metrics, decisions = fast.tables.signs, fast.levels, fast.metrics, fast.decisions
    low, high, place, taken = load(metrics, 0), load(metrics, SHORT_LANES), np.uint64(0), 0
    for run in range(0, steps, _RUN):
        for t in range(np.uint64(run), np.uint64(min(run + _RUN, steps))):
            cost, end = splat_short(0), np.uint64(first[t + np.uint64(1)])
            while place < end:
                cost = cost + load(signs, 4 * SHORT_LANES * output[place]) * splat_short(levels[place])
                place += np.uint64(1)
            even, even_rival, odd, odd_rival = low + cost, high - cost, low - cost, high + cost
            decisions[t] = below(even_rival, even) | below(odd_rival, odd) << SHORT_LANES
            low, high = interleaved(smaller(even, even_rival), smaller(odd, odd_rival))
        offset = first_lane(low)
        low, high, taken = low - splat_short(offset), high - splat_short(offset), taken + offset
    store(metrics, 0, low)
    store(metrics, SHORT_LANES, high)
    return taken


@kernel(_nrt=False, inline="always")
def _forward_in_memory(fast: FastPass, first: Array, output: Array, steps: int, regrets: Array) -> int:
    """The pass for any register. Return what was taken off the metrics."""
    signs, levels, metrics, decisions = fast.tables.signs, fast.levels, fast.metrics, fast.decisions.view(np.uint32)
    blocks, states, antipodal = signs.shape[1], len(metrics) // 2, fast.tables.antipodal
    old, new, half, taken = 0, states, states // 2, 0
    for t in range(steps):
        offset = metrics[old] if t % _RUN == 0 and t else 0
        begin, end, taken = np.uint64(first[t]), np.uint64(first[t + 1]), taken + offset
        for block in range(blocks):
            even = odd = even_rival = odd_rival = splat_short(0)
            place, lane = begin, block * SHORT_LANES
            while place < end:
                level, row = splat_short(levels[place]), 4 * (output[place] * half + lane)
                even = even + load(signs, row) * level
                if not antipodal:
                    odd = odd + load(signs, row + SHORT_LANES) * level
                    even_rival = even_rival + load(signs, row + 2 * SHORT_LANES) * level
                    odd_rival = odd_rival + load(signs, row + 3 * SHORT_LANES) * level
                place += np.uint64(1)
            if antipodal:
                odd, even_rival, odd_rival = splat_short(0) - even, splat_short(0) - even, even
            low, high = (
                load(metrics, old + lane) - splat_short(offset),
                load(metrics, old + half + lane) - splat_short(offset),
            )
            even, even_rival, odd, odd_rival = low + even, high + even_rival, low + odd, high + odd_rival
            decisions[np.uint64(2 * t * blocks + block)] = below(even_rival, even)
            decisions[np.uint64((2 * t + 1) * blocks + block)] = below(odd_rival, odd)
            best_even, best_odd = smaller(even, even_rival), smaller(odd, odd_rival)
            low, high = interleaved(best_even, best_odd)
            store(metrics, new + 2 * lane, low)
            store(metrics, new + 2 * lane + SHORT_LANES, high)
            if len(regrets):
                row = 2 * t * states + lane
                store(regrets, row, even - best_even)
                store(regrets, row + half, odd - best_odd)
                store(regrets, row + states, even_rival - best_even)
                store(regrets, row + states + half, odd_rival - best_odd)
        old, new = new, old
    for lane in range(0, states, SHORT_LANES):
        store(metrics, lane, load(metrics, old + lane))
    return taken


@kernel(_nrt=False)
def forward(fast: FastPass, first: Array, output: Array, steps: int, start: int, regrets: Array, ends: Array) -> None:
    """Find the best way from the state `start` into each node, and write the costs of the last ones to `ends`.

    If `regrets` has room, write there how much more each branch costs than the best way into its node.
    """
    tables, metrics, states = fast.tables, fast.metrics, len(ends)
    for lane in range(0, states, SHORT_LANES):
        store(metrics, lane, splat_short(0 if start == ANY_STATE else tables.barred))
    metrics[max(start, 0)] = 0
    if tables.antipodal and states == 2 * SHORT_LANES and not len(regrets):
        taken = _forward_in_registers(fast, first, output, steps)
    else:
        taken = _forward_in_memory(fast, first, output, steps, regrets)
    for butterfly in range(states // 2):
        ends[butterfly] = taken + metrics[2 * butterfly]
        ends[states // 2 + butterfly] = taken + metrics[2 * butterfly + 1]
    if len(regrets):
        # A barred start is only costly, and a long list would come to it. The first steps drop the bits of `start`.
        for row in range(2 * tables.memory):
            regret = splat(0.0 if start >> tables.memory - 1 - row // 2 & 1 == row % 2 else np.inf)
            for lane in range(0, states, LANES):
                store(regrets, row * states + lane, regret)


@kernel(_nrt=False)
def trace_back(fast: FastPass, steps: int, last: int, message: Array) -> int:
    """Write the inputs on the best path into the node `last`, and return the node in which it starts."""
    decisions, inputs, one = fast.decisions, fast.tables.nodes.inputs, np.uint64(1)
    node, top, words = np.uint64(last), np.uint64(fast.tables.memory - 1), np.uint64(len(inputs) // 64)
    lower, t = (one << top) - one, np.uint64(steps)
    while t:
        t -= one
        if words == one:  # the word to read need not wait for the node
            oldest = decisions[t] >> (node & np.uint64(63)) & one
        else:
            oldest = decisions[t * words + (node >> np.uint64(6))] >> (node & np.uint64(63)) & one
        if t < np.uint64(len(message)):
            message[t] = inputs[node, oldest]
        node = (node & one) << top | (node & lower) >> one | oldest << top - one
    return int(np.int64(node))
