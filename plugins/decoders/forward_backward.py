"""The BCJR kernel: forward and backward recursions on any trellis, with a packet in each vector lane.

All values are costs, that is minus the logarithms of probabilities. Each step has one LLR for each bit of a
branch's word: its `n` outputs, its `k` inputs, and a bit that is set if the tail must not take the branch.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softbit import Array, Trellis, kernel
from softbit.plugins.decoders.branches import branches_of
from softbit.plugins.decoders.lanes import FLOAT32_LANES, Vector, fused, load, minimum, splat, store
from softbit.plugins.fec.framing import Framing

_IMPOSSIBLE = 1e20

# Forward costs are kept only at the start of each window, and computed again when the backward pass gets there.
_WINDOW = 128


class Graph(NamedTuple):
    """For each state, the states at the other ends of its branches, and their labels."""

    origins: Array
    labels_in: Array
    targets: Array
    labels_out: Array
    words: Array
    """`(labels, n + k + 1)`: the bits of each label."""


@lru_cache(maxsize=256)
def graph_of(trellis: Trellis) -> Graph:
    origins, labels, inputs, outputs, in_tail = branches_of(trellis)
    real = labels < len(inputs)
    labels_out = np.empty(trellis.next_states.shape, np.uint32)
    labels_out[origins[real], inputs[labels[real]]] = labels[real]
    words = (outputs << trellis.k | inputs) << 1 | 1 - in_tail
    bits = (words[:, None] >> np.arange(trellis.n + trellis.k + 1)[::-1] & 1).astype(np.uint8)
    return Graph(origins, labels, trellis.next_states.astype(np.uint32), labels_out, bits)


@kernel(forceinline=True)
def _either(a: Vector, b: Vector, exact: bool) -> Vector:
    """Return -ln(exp(-a) + exp(-b)) to within 2e-6, or else just the minimum."""
    least = minimum(a, b)
    if not exact:
        return least
    # ln(1 + exp(-d)) = 2 artanh(z) with z = 1 / (1 + 2 exp(d)), and exp(d) = exp(d / 16)^16: two short series.
    x = minimum((a - least) + (b - least), splat(32.0)) * splat(1 / 16)
    square = x * x
    high = fused(fused(x, splat(1 / 120), splat(1 / 24)), square, fused(x, splat(1 / 6), splat(1 / 2)))
    power = fused(high, square, x + splat(1.0))
    power = power * power
    power = power * power
    power = power * power
    z = splat(0.5) / fused(power, power, splat(0.5))
    square = z * z
    fourth = square * square
    high = fused(splat(-2 / 9), fourth, fused(square, splat(-2 / 7), splat(-2 / 5)))
    return fused(z, fused(high, fourth, fused(square, splat(-2 / 3), splat(-2.0))), least)


@kernel(forceinline=True)
def _penalty(llr: Vector, bit: int) -> Vector:
    """Return the cost of a value of a bit: |LLR| if it is the less likely one, else 0."""
    return llr - minimum(llr, splat(0.0)) if bit else splat(0.0) - minimum(llr, splat(0.0))


@kernel
def _label_costs(words: Array, llrs: Array, costs: Array) -> None:
    labels, width = words.shape
    for t in range(len(llrs)):
        for label in range(labels):
            cost = splat(0.0)
            for i in range(width):
                cost = cost + _penalty(load(llrs, t * width + i), words[label, i])
            store(costs, t * (labels + 1) + label, cost)
        store(costs, t * (labels + 1) + labels, splat(_IMPOSSIBLE))


@kernel
def _recurse(ends: Array, labels: Array, costs: Array, nodes: Array, steps: int, backward: bool, exact: bool) -> None:
    """Fill rows 1 to `steps` of `nodes` from row 0, or the other way.

    Each row is lowered until its least cost is 0, and its last entry sums up what was taken off.
    """
    states, degree = ends.shape
    for count in range(steps):
        t = steps - 1 - count if backward else count
        old, new, own = (t + backward) * (states + 1), (t + 1 - backward) * (states + 1), t * costs.shape[1]
        least = splat(np.inf)
        for state in range(states):
            cost = load(nodes, old + ends[state, 0]) + load(costs, own + labels[state, 0])
            branch = 1
            while branch < degree:
                other = load(nodes, old + ends[state, branch]) + load(costs, own + labels[state, branch])
                cost = _either(cost, other, exact)
                branch += 1
            store(nodes, new + state, cost)
            least = minimum(least, cost)
        for state in range(states):
            store(nodes, new + state, load(nodes, new + state) - least)
        store(nodes, new + states, load(nodes, old + states) + least)


@kernel
def _join(graph: Graph, alphas: Array, betas: Array, steps: int, absolute: bool, exact: bool, around: Array) -> None:
    """Add to `around[t, label]` all paths through such a branch, without the cost of that branch itself."""
    targets, labels = graph.targets, graph.labels_out
    states, degree = targets.shape
    for t in range(steps):
        before, after, own = t * (states + 1), (t + 1) * (states + 1), t * around.shape[1]
        offset = load(alphas, before + states) + load(betas, after + states) if absolute else splat(0.0)
        for state in range(states):
            alpha = load(alphas, before + state) + offset
            for branch in range(degree):
                place, cost = own + labels[state, branch], alpha + load(betas, after + targets[state, branch])
                store(around, place, _either(load(around, place), cost, exact))


@kernel
def _extrinsic(words: Array, around: Array, wanted: int, exact: bool, llrs: Array) -> None:
    """Replace the LLRs of each step's bits, from bit `wanted` on, by what all the other bits say of them."""
    labels, width = words.shape
    results = np.empty((width, FLOAT32_LANES), np.float32)
    for t in range(len(llrs)):
        for bit in range(wanted, width - 1):
            zero = one = splat(_IMPOSSIBLE)
            for label in range(labels):
                # Summed afresh: taking a certain bit's share from the whole would leave only rounding errors.
                cost = load(around, t * labels + label)
                for i in range(width):
                    if i != bit:
                        cost = cost + _penalty(load(llrs, t * width + i), words[label, i])
                if words[label, bit]:
                    one = _either(one, cost, exact)
                else:
                    zero = _either(zero, cost, exact)
            store(results, bit, one - zero)
        for bit in range(wanted, width - 1):
            store(llrs, t * width + bit, load(results, bit))


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        store(target, i, load(source, i))


@kernel
def _smooth(graph: Graph, llrs: Array, tail_biting: bool, wanted: int, exact: bool) -> None:
    """Turn `(steps, n + k + 1, lanes)` LLRs into extrinsic ones. Tail-biting sums over all first states."""
    origins, labels_in, targets, labels_out, words = graph
    states, windows = len(origins), -(-len(llrs) // _WINDOW)
    starts, longest = states if tail_biting else 1, min(len(llrs), _WINDOW)
    costs = np.empty((longest, len(words) + 1, FLOAT32_LANES), np.float32)
    around = np.empty((longest, len(words), FLOAT32_LANES), np.float32)
    alphas = np.empty((longest + 1, states + 1, FLOAT32_LANES), np.float32)
    betas = np.empty((longest + 1, states + 1, FLOAT32_LANES), np.float32)
    marks = np.empty((windows + 1, starts, states + 1, FLOAT32_LANES), np.float32)
    latest, forward, backward = marks[windows], bool(windows < 0), bool(windows >= 0)
    for start in range(starts):
        for state in range(states + 1):
            cost = splat(0.0 if state in (start, states) else _IMPOSSIBLE)
            store(marks[0, start], state, cost)
            store(latest[start], state, cost if tail_biting else splat(0.0))
    for window in range(windows - 1):
        _label_costs(words, llrs[window * _WINDOW : (window + 1) * _WINDOW], costs)
        for start in range(starts):
            _copy(marks[window, start], alphas[0])
            _recurse(origins, labels_in, costs, alphas, longest, forward, exact)
            _copy(alphas[longest], marks[window + 1, start])
    for window in range(windows - 1, -1, -1):
        own = llrs[window * _WINDOW : (window + 1) * _WINDOW]
        _label_costs(words, own, costs)
        for i in range(len(own) * len(words)):
            store(around, i, splat(_IMPOSSIBLE))
        for start in range(starts):
            _copy(marks[window, start], alphas[0])
            _recurse(origins, labels_in, costs, alphas, len(own), forward, exact)
            _copy(latest[start], betas[len(own)])
            _recurse(targets, labels_out, costs, betas, len(own), backward, exact)
            _copy(betas[0], latest[start])
            _join(graph, alphas, betas, len(own), tail_biting, exact, around)
        _extrinsic(words, around, wanted, exact, own)


@kernel
def extrinsic_llrs(
    graph: Graph, framing: Framing, groups: Array, llrs: Array, priors: Array, exact: bool, bits: Array, coded: Array
) -> None:
    """Write the extrinsic LLRs of the inputs to `bits` and, if it has room, those of the outputs to `coded`.

    Each row of `groups` holds a packet for each lane, as `frame * packets + packet`, the longest first; or -1.
    Steps without evidence follow a shorter packet, and change nothing.
    """
    starts, coded_starts, steps, first, output, k, n, tail, _, tail_biting = framing
    for group in groups:
        lanes = np.zeros((steps[group[0] % len(steps)], n + k + 1, FLOAT32_LANES), np.float32)
        for lane in range(FLOAT32_LANES):
            if group[lane] >= 0:
                frame, packet = divmod(group[lane], len(steps))
                received, start, end = llrs[frame, coded_starts[packet] :], starts[packet], starts[packet + 1]
                for t in range(steps[packet]):
                    for i in range(first[t], first[t + 1]):
                        lanes[t, output[i], lane] = received[i]
                    if t >= steps[packet] - tail:
                        lanes[t, n + k, lane] = _IMPOSSIBLE
                        continue
                    for j in range(k):
                        if start + t * k + j >= end:
                            lanes[t, n + j, lane] = _IMPOSSIBLE
                        elif priors.shape[1]:
                            lanes[t, n + j, lane] = priors[frame, start + t * k + j]
        _smooth(graph, lanes, tail_biting, 0 if coded.shape[1] else n, exact)
        for lane in range(FLOAT32_LANES):
            if group[lane] >= 0:
                frame, packet = divmod(group[lane], len(steps))
                start, end = starts[packet], starts[packet + 1]
                for t in range(steps[packet]):
                    for j in range(min(k, end - start - t * k)):
                        bits[frame, start + t * k + j] = lanes[t, n + j, lane]
                    for i in range(first[t], first[t + 1] if coded.shape[1] else 0):
                        coded[frame, coded_starts[packet] + i] = lanes[t, output[i], lane]
