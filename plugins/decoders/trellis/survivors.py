"""The Viterbi pass for any trellis, with priors, in double precision.

A branch costs the sum of the |LLR|s that it contradicts. That is minus its log-probability, up to a constant. It
is 0 where all agrees, so that a certain bit does not swamp the doubtful ones beside it.
"""

from typing import NamedTuple, Self

import numpy as np

from softbit import Array, kernel
from softbit.plugins._parts.trellis_framing import Framing
from softbit.plugins.decoders.trellis.branches import ANY_STATE, Branches


class ExactPass(NamedTuple):
    """The tables, and room for one packet."""

    tables: Branches
    costs: Array
    metrics: Array
    choices: Array
    """`(steps, states)`: the branch by which the best path comes into each node."""

    @classmethod
    def of(cls, tables: Branches, first: Array) -> Self:
        states = len(tables.labels)
        costs = np.full(len(tables.words) + 1, np.inf)
        return cls(tables, costs, np.empty((2, states)), np.empty((len(first), states), np.uint16))


@kernel(_nrt=False)
def forward(
    exact: ExactPass, framing: Framing, packet: int, llrs: Array, prior: Array, start: int, deltas: Array, ends: Array
) -> None:
    """Find the best way from the state `start` into each node, and write the costs of the last ones to `ends`.

    If `deltas` has room, write there how much more each branch costs than the best way into its node.
    """
    (nodes, labels, words), costs, metrics, choices = exact
    starts, _, steps, first, _, output, k, n, tail, _, _ = framing
    origins, (states, degree) = nodes.origins, labels.shape
    old, new = metrics[0], metrics[1]
    for state in range(states):
        old[state] = 0.0 if start in (ANY_STATE, state) else np.inf
    for t in range(steps[packet]):
        in_tail = t >= steps[packet] - tail
        for label in range(len(words)):
            costs[label] = np.inf if in_tail and words[label, n + k] else 0.0
        for i in range(first[t], first[t + 1] + (0 if in_tail else k)):
            if i < first[t + 1]:
                bit, llr = np.uint64(output[i]), llrs[i]
            else:
                bit, place = np.uint64(n + i - first[t + 1]), starts[packet] + t * k + i - first[t + 1]
                if place < starts[packet + 1] and not len(prior):
                    continue
                llr = prior[place] if place < starts[packet + 1] else np.inf  # zeros fill the last input
            for_zero, for_one = max(-llr, 0.0), max(llr, 0.0)
            for label in range(len(words)):
                costs[label] += for_one if words[label, bit] else for_zero
        if degree == 2:
            for state in range(states):
                upper = old[origins[state, 0]] + costs[labels[state, 0]]
                lower = old[origins[state, 1]] + costs[labels[state, 1]]
                new[state], choices[t, state] = min(upper, lower), lower < upper
        else:
            for state in range(states):
                best, choice = np.inf, 0
                for branch in range(degree):
                    metric = old[origins[state, branch]] + costs[labels[state, branch]]
                    choice = branch if metric < best else choice
                    best = min(best, metric)
                new[state], choices[t, state] = best, choice
        for branch in range(degree if len(deltas) else 0):
            for state in range(states):
                metric = old[origins[state, branch]] + costs[labels[state, branch]]
                deltas[np.uint64((t * degree + branch) * states + state)] = metric - new[state]
        old, new = new, old
    for state in range(states):
        ends[state] = old[state]


@kernel(_nrt=False)
def trace_back(exact: ExactPass, k: int, steps: int, last: int, message: Array) -> int:
    """Write the inputs on the best path into the node `last`, and return the node in which it starts."""
    origins, inputs, _ = exact.tables.nodes
    node = last
    for t in range(steps - 1, -1, -1):
        branch = exact.choices[t, node]
        for i in range(t * k, min(t * k + k, len(message))):
            message[i] = inputs[node, branch] >> t * k + k - 1 - i & 1
        node = origins[node, branch]
    return node
