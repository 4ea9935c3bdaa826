"""Symbol posteriors and extrinsic bit values for variable-length codes, by summing over the graph of exact MAP.

The sums are taken over probabilities, scaled anew at each bit, so that a step is one product of matrices.
"""

import numpy as np

from softbit import CERTAIN_LLR, Array, Decoded, LLRs, Posteriors, Stream, StreamPlan, kernel
from softbit.plugins.decoders.vlc_base import PacketShape, Prepared, VLCDecoder
from softbit.plugins.decoders.vlc_graph import Graph, band, mismatches, packet_row

# Confident LLRs that contradict a packet's lengths can leave all its paths with probabilities that underflow.
# Such a packet is decoded again with its LLRs limited to each of these in turn.
_LLR_LIMITS = (CERTAIN_LLR, 20.0, 4.0, 1.0)


class VLCForwardBackward(VLCDecoder):
    """Posteriors of the symbols of any prefix code, for mean-square estimation, and extrinsic values of its bits."""

    name = "vlc_forward_backward"

    def table_bytes(self, shape: PacketShape) -> int:
        return 16 * (shape.words + 1) * (shape.nodes + shape.symbols + 1)

    def decode(self, llrs: LLRs, plan: StreamPlan, prior: Stream | None = None, feedback: bool = False) -> Decoded:
        prepared: Prepared = plan.prepared
        weights, packets, graph = _word_weights(prior, prepared), prepared.packets(llrs), prepared.graph
        beliefs = np.zeros((llrs.frames * plan.source.size, len(graph.words)), np.float32)
        extrinsic = np.zeros(llrs.data.size if feedback else 0, np.float32)
        onward = np.exp(-graph.steps)
        reverse = onward[:-1].T.copy()
        for limit in _LLR_LIMITS:
            if len(packets) and graph.lengths.any():
                limited = LLRs(llrs.data.clip(-limit, limit)).data.reshape(-1)
                packets = packets[~_sum_paths(limited, packets, graph, onward, reverse, weights, beliefs, extrinsic)]

        def posteriors(words: Array) -> Posteriors:
            symbols = _by_symbol(words, prepared.symbols, prepared.marginal)
            return Posteriors(
                symbols.reshape(llrs.frames, *plan.source.shape, len(prepared.marginal)), priority=plan.source.priority
            )

        return Decoded(
            posteriors(beliefs * weights if len(weights) else beliefs),
            posteriors(beliefs) if isinstance(prior, Posteriors) else None,
            llrs.with_data(extrinsic.reshape(llrs.data.shape)) if feedback else None,
        )


def _word_weights(prior: Stream | None, prepared: Prepared) -> Array:
    """Return each word's prior weight at each position of a batch, at most 1. No prior gives no rows."""
    if not isinstance(prior, Posteriors):
        return np.zeros((0, len(prepared.symbols)))
    weights = prior.data.reshape(-1, len(prepared.marginal))[:, prepared.symbols].astype(np.float64).clip(min=1e-30)
    return np.ascontiguousarray(weights / weights.max(axis=1, keepdims=True, initial=0))


def _by_symbol(words: Array, symbols: Array, marginal: Array) -> Array:
    """Gather the weights of words into probabilities of symbols. A row of zeros becomes the marginal."""
    weights = np.zeros((len(words), len(marginal)), words.dtype)
    if len(np.unique(symbols)) == len(symbols):
        weights[:, symbols] = words
    else:
        np.add.at(weights.T, symbols, words.T)
    weights[~weights.any(axis=1)] = marginal
    probabilities: Array = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32, copy=False)
    return probabilities


@kernel
def _sum_paths(
    llrs: Array,
    packets: Array,
    graph: Graph,
    onward: Array,
    reverse: Array,
    weights: Array,
    beliefs: Array,
    extrinsic: Array,
) -> Array:
    """Fill in each packet's `beliefs` in its words, which leave out their own `weights`, and its `extrinsic` LLRs.

    Return which packets were done: those whose posteriors sum to one, as they do unless something has underflowed.
    """
    lengths, size = graph.lengths, len(graph.words)
    done = np.zeros(len(packets), np.bool_)
    for packet in range(len(packets)):
        start, bits, offset, symbols = packet_row(packets, packet)
        if not symbols * lengths[0] <= bits <= symbols * lengths[-1]:
            continue
        channel = mismatches(llrs, start, bits, graph)
        nodes = band(bits, symbols, graph)
        least, most, first = nodes
        prior = weights[offset : offset + symbols]

        # forward[node, w]: the paths to a node, times the step to w. backward[node, w]: the paths on from it after w.
        forward, backward = np.empty((first[-1], size)), np.empty((first[-1], size))
        before, after = np.zeros(bits + 1), np.zeros(bits + 1)
        for w in range(size):
            forward[0, w], backward[-1, w] = onward[size, w], 1.0
        for table, scales, direction, steps in ((forward, before, 1, onward[:size]), (backward, after, -1, reverse)):
            _sweep(table, scales, direction, steps, channel, lengths, nodes, prior)

        # Every path takes one branch out of the start, so those branches sum to the packet's probability.
        total = -np.inf
        for w in range(size):
            m = lengths[w]
            if m <= bits and least[m] <= 1 <= most[m]:
                mass = forward[0, w] * backward[first[m] + 1 - least[m], w] * (prior[0, w] if len(prior) else 1.0)
                total = np.logaddexp(total, np.log(mass) + after[m] - channel[w, 0])

        words, votes = np.zeros((symbols, size)), np.zeros((bits, 2))
        for n in range(bits):
            for w in range(size):
                m = n + lengths[w]
                if m > bits:
                    break
                scale, mass = np.exp(before[n] - channel[w, n] + after[m] - total), 0.0
                for t in range(max(least[n], least[m] - 1), min(most[n], most[m] - 1) + 1):
                    here, there = np.uint64(first[n] + t - least[n]), np.uint64(first[m] + t + 1 - least[m])
                    branch = forward[here, w] * scale * backward[there, w]
                    words[np.uint64(t), w] += branch
                    mass += branch * prior[t, w] if len(prior) else branch
                for i in range(lengths[w] if len(extrinsic) else 0):
                    votes[n + i, graph.words[w] >> lengths[w] - 1 - i & 1] += mass

        done[packet] = True
        for t in range(symbols):
            mass = 0.0
            for w in range(size):
                mass += words[t, w] * prior[t, w] if len(prior) else words[t, w]
            done[packet] &= abs(mass - 1) < 1e-6
        if done[packet]:
            for t in range(symbols):
                for w in range(size):
                    beliefs[offset + t, w] = words[t, w]
            for n in range(bits if len(extrinsic) else 0):
                value = np.log(votes[n, 0]) - np.log(votes[n, 1]) - llrs[start + n]
                extrinsic[start + n] = min(max(value, -CERTAIN_LLR), CERTAIN_LLR)
    return done


@kernel
def _sweep(
    table: Array,
    scales: Array,
    direction: int,
    transitions: Array,
    channel: Array,
    lengths: Array,
    nodes: tuple[Array, Array, Array],
    prior: Array,
) -> None:
    """Fill `table` from its first row on, or from its last row back. `scales[n]` is the log of the unit at bit n."""
    least, most, first = nodes
    bits, size = len(scales) - 1, len(lengths)
    logs = np.empty(size)
    for step in range(1, bits + 1):
        n = step if direction > 0 else bits - step
        unit = -np.inf
        for w in range(size):
            m = n - direction * lengths[w]
            joined = 0 <= m <= bits and max(least[n], least[m] + direction) <= min(most[n], most[m] + direction)
            logs[w] = scales[m] - channel[w, min(m, n)] if joined else -np.inf
            unit = max(unit, logs[w])
        arriving, largest = np.zeros((first[n + 1] - first[n], size)), 0.0
        for w in range(size):
            if logs[w] > -np.inf:
                m, factor = n - direction * lengths[w], np.exp(logs[w] - unit)
                for t in range(max(least[n], least[m] + direction), min(most[n], most[m] + direction) + 1):
                    value = factor * table[np.uint64(first[m] + t - direction - least[m]), w]
                    if len(prior):
                        value *= prior[min(t, t - direction), w]
                    arriving[np.uint64(t - least[n]), w] = value
                    largest = max(largest, value)
        scales[n] = unit + np.log(max(largest, 1e-300))
        if len(arriving):
            flat, gain = arriving.reshape(-1), 1 / max(largest, 1e-300)
            for i in range(len(flat)):
                flat[i] *= gain
            np.dot(arriving, transitions, table[first[n] : first[n + 1]])
