"""The fast Viterbi pass for a few packets of the usual codes of up to 64 states, whose metrics stay in registers.

Each step waits for the one before, forward and back. So two packets go side by side, and fill each other's gaps.
"""

import numpy as np

from softbit import Array, kernel
from softbit.plugins._parts.simd.lanes import (
    SHORT_LANES,
    Vector,
    below,
    deinterleaved,
    first_lane,
    load,
    smaller,
    splat_short,
    store,
)
from softbit.plugins._parts.trellis_framing import Framing
from softbit.plugins.decoders.trellis.butterflies import MOST_OUTPUTS, RUN, Butterflies, FastPass, quantise

Metrics = tuple[Vector, Vector]


def suits_pairs(tables: Butterflies, framing: Framing) -> bool:
    return tables.turn != 0 and len(tables.nodes.states) == 2 * SHORT_LANES and not framing.tail_biting


@kernel(_nrt=False, forceinline=True)
def _step(metrics: Metrics, cost: Vector, turn: Vector, decisions: Array, t: np.uint64) -> Metrics:
    even, odd = deinterleaved(metrics[0], metrics[1])
    low, low_rival, high, high_rival = even + cost, odd + cost * turn, even - cost, odd - cost * turn
    decisions[t + t], decisions[t + t + np.uint64(1)] = below(low_rival, low), below(high_rival, high)
    return smaller(low, low_rival), smaller(high, high_rival)


@kernel(_nrt=False, forceinline=True)
def _lowered(metrics: Metrics) -> Metrics:
    offset = splat_short(first_lane(metrics[0]))
    return metrics[0] - offset, metrics[1] - offset


@kernel(_nrt=False, forceinline=True)
def _best_node(metrics: Metrics, count: int, scratch: Array) -> np.uint64:
    """Return the best of the first `count` nodes."""
    store(scratch, 0, metrics[0])
    store(scratch, SHORT_LANES, metrics[1])
    best = 0
    for node in range(count):
        best = node if scratch[node] < scratch[best] else best
    return np.uint64(best)


@kernel(_nrt=False)
def _decode_pair(a: FastPass, b: FastPass, framing: Framing, steps: int, a_message: Array, b_message: Array) -> None:
    """Decode two packets of one length from their levels, or one if `b_message` is empty."""
    signs, inputs, first, output = a.tables.signs, a.tables.nodes.inputs.flat, framing.first, framing.output
    a_halves, b_halves = a.decisions.view(np.uint32), b.decisions.view(np.uint32)
    place, one, node, branch = np.uint64(0), np.uint64(1), np.uint64(63), np.uint64(127)
    paired, turn = len(b_message) > 0, splat_short(a.tables.turn)
    store(a.metrics, 0, splat_short(a.tables.barred))
    a.metrics[0] = 0
    a_metrics = b_metrics = load(a.metrics, 0), splat_short(a.tables.barred)
    for run in range(0, steps, RUN):
        for step in range(run, min(run + RUN, steps)):
            t = np.uint64(step)
            a_cost, b_cost, end = splat_short(0), splat_short(0), np.uint64(first[t + one])
            for _ in range(MOST_OUTPUTS):
                if place == end:
                    break
                sign = load(signs, 4 * SHORT_LANES * output[place])
                a_cost = a_cost + sign * splat_short(a.levels[place])
                b_cost = b_cost + sign * splat_short(b.levels[place])
                place += one
            a_metrics = _step(a_metrics, a_cost, turn, a_halves, t)
            if paired:
                b_metrics = _step(b_metrics, b_cost, turn, b_halves, t)
        a_metrics, b_metrics = _lowered(a_metrics), _lowered(b_metrics)
    # The lowest bits of a history are its node; with one more, they number the branch just taken.
    ends = 1 << a.tables.added if framing.terminated else 2 * SHORT_LANES
    a_history, b_history = _best_node(a_metrics, ends, a.metrics), _best_node(b_metrics, ends, b.metrics)
    t = np.uint64(steps)
    while t:
        t -= one
        a_history += a_history + (a.decisions[t] >> (a_history & node) & one)
        b_history += b_history + (b.decisions[t] >> (b_history & node) & one)
        if t < np.uint64(len(a_message)):
            a_message[t] = inputs[a_history & branch]
        if t < np.uint64(len(b_message)):
            b_message[t] = inputs[b_history & branch]


@kernel(_nrt=False)
def decode_pairs(a: FastPass, b: FastPass, framing: Framing, llrs: Array, wanted: Array, bits: Array) -> None:
    """Write the best path of each `wanted` packet that 16 bits can serve, and clear its entry there."""
    starts, coded_starts, lengths = framing.starts, framing.coded_starts, framing.steps
    waiting, waiting_steps = bits[0, :0], 0
    for frame in range(len(llrs)):
        for packet in range(len(lengths)):
            message, steps = bits[frame, starts[packet] : starts[packet + 1]], lengths[packet]
            if waiting_steps and waiting_steps != steps:
                _decode_pair(a, b, framing, waiting_steps, waiting, waiting[:0])
                waiting_steps = 0
            received = llrs[frame, coded_starts[packet] : coded_starts[packet + 1]]
            levels = b.levels if waiting_steps else a.levels
            if wanted[frame, packet] and quantise(received, steps, a.tables.peak, levels):
                wanted[frame, packet] = False
                if waiting_steps:
                    _decode_pair(a, b, framing, steps, waiting, message)
                waiting, waiting_steps = message, 0 if waiting_steps else steps
    if waiting_steps:
        _decode_pair(a, b, framing, waiting_steps, waiting, waiting[:0])
