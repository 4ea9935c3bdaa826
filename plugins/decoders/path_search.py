"""The best paths through any trellis, in order and in double precision.

A forward Viterbi pass finds the best way into each node. Every other path follows a better one back from the
end, leaves it by one branch, and takes the best way from there. So each path that is read offers such detours to
a queue, whose head is the next best path (the tree-trellis search of Soong and Huang).
"""

import numpy as np

from softbit import Array, kernel
from softbit.plugins.decoders.branches import Branches, branch_costs
from softbit.plugins.fec.framing import Framing
from softbit.plugins.fec.packets import Equations

Index = int | np.int64

_ANY_STATE = -1

# The columns of the queue: a path's cost, the path that it leaves, and the step and branch at which it does.
# One that leaves no other has the number of steps as its step, and its last state as its branch.
_COST, _PARENT, _STEP, _BRANCH, _START = range(5)


@kernel
def _forward(branches: Branches, costs: Array, start: Index, metrics: Array, choices: Array) -> Array:
    """Fill in the best branch into each node, and return the last metrics. `metrics` may be a ring of two rows."""
    origins, labels = branches.origins, branches.labels
    states, degree = origins.shape
    for state in range(states):
        metrics[0, state] = 0.0 if start == _ANY_STATE or state == start else np.inf
    old = np.uint64(0)
    for t in range(len(costs)):
        new = np.uint64(t + 1 if len(metrics) > 2 else t + 1 & 1)
        if degree == 2:
            for state in range(states):
                upper = metrics[old, origins[state, 0]] + costs[t, labels[state, 0]]
                lower = metrics[old, origins[state, 1]] + costs[t, labels[state, 1]]
                metrics[new, state], choices[t, state] = min(upper, lower), lower < upper
        else:
            for state in range(states):
                best, choice = np.inf, 0
                for branch in range(degree):
                    metric = metrics[old, origins[state, branch]] + costs[t, labels[state, branch]]
                    choice = branch if metric < best else choice
                    best = min(best, metric)
                metrics[new, state], choices[t, state] = best, choice
        old = new
    last: Array = metrics[old]
    return last


@kernel
def _offer(queue: Array, read: Index, cost: float, parent: Index, step: int, branch: int, start: Index) -> None:
    """Insert a path behind the `read` first, in order of cost. The worst drops out."""
    if read == len(queue) or cost >= queue[-1, _COST]:
        return
    place = len(queue) - 1
    while place > read and queue[place - 1, _COST] > cost:
        for column in range(_START + 1):
            queue[place, column] = queue[place - 1, column]
        place -= 1
    queue[place, _COST], queue[place, _PARENT], queue[place, _STEP] = cost, parent, step
    queue[place, _BRANCH], queue[place, _START] = branch, start


@kernel
def list_paths(
    branches: Branches, framing: Framing, costs: Array, messages: Array, terms: Array, target: np.uint64
) -> tuple[Array, bool]:
    """Write the inputs of the best paths into the rows of `messages`, up to the first that passes the check.

    Return their costs, and whether the last one passed. Without `terms`, none does.
    """
    origins, labels, inputs = branches.origins, branches.labels, branches.inputs
    (states, degree), (size, length), steps, k = origins.shape, messages.shape, len(costs), framing.k
    metrics = np.empty((steps + 1 if size > 1 else 2, states))
    choices = np.empty((steps, states), np.uint16)
    queue = np.empty((size, _START + 1))
    queue[:, _COST] = np.inf
    none = np.int64(0)  # Numba would compile a kernel once more for each constant that it is called with

    loaded = np.int64(_ANY_STATE if framing.tail_biting else 0)
    ends = _forward(branches, costs, loaded, metrics, choices).copy()
    if framing.tail_biting:
        # The best way into a state from anywhere is a bound on the best from that state itself.
        while True:
            state = 0
            for other in range(states):
                state = other if ends[other] < ends[state] else state
            if ends[state] >= queue[-1, _COST]:
                break
            loaded, ends[state] = np.int64(state), np.inf
            _offer(queue, none, _forward(branches, costs, loaded, metrics, choices)[state], none, steps, state, state)
    else:
        for state in range(1 if framing.terminated else states):
            _offer(queue, none, ends[state], none, steps, state, none)

    for rank in range(size):
        cost, parent, step = queue[rank, _COST], int(queue[rank, _PARENT]), int(queue[rank, _STEP])
        state, start = int(queue[rank, _BRANCH]), int(queue[rank, _START])
        if cost == np.inf:
            return queue[:rank, _COST], False
        if start != loaded:
            loaded = np.int64(start)
            _forward(branches, costs, loaded, metrics, choices)
        for i in range(step * k, length):
            messages[rank, i] = messages[parent, i]
        detour = 0
        if step < steps:
            state, detour = divmod(state, degree)
        for t in range(min(step, steps - 1), -1, -1):
            taken = detour if t == step else choices[t, state]
            for branch in range(degree if t < step and rank + 1 < size else 0):
                through = metrics[t, origins[state, branch]] + costs[t, labels[state, branch]]
                total = cost + (through - metrics[t + 1, state])
                if branch != taken and total < queue[-1, _COST]:
                    _offer(queue, rank + 1, total, rank, t, state * degree + branch, start)
            for i in range(t * k, min(t * k + k, length)):
                messages[rank, i] = inputs[labels[state, taken]] >> t * k + k - 1 - i & 1
            state = origins[state, taken]
        syndrome = target
        for i in range(len(terms)):
            syndrome ^= terms[i] & np.uint64(-np.int64(messages[rank, i]))
        if len(terms) and syndrome == 0:
            return queue[: rank + 1, _COST], True
    return queue[:, _COST], False


@kernel
def search(
    branches: Branches,
    framing: Framing,
    llrs: Array,
    priors: Array,
    wanted: Array,
    size: int,
    check: Equations,
    bits: Array,
) -> None:
    """For each `wanted` packet, write the first of the `size` best paths that passes the check, or else the best."""
    for frame in range(len(llrs)):
        for packet in range(wanted.shape[1]):
            start, length = framing.starts[packet], framing.starts[packet + 1] - framing.starts[packet]
            if not (wanted[frame, packet] and length):
                continue
            terms, target = check.terms[:0], np.uint64(0)
            if size > 1:
                terms, target = check.terms[check.offsets[packet] :][:length], check.targets[packet]
            costs = branch_costs(branches, framing, llrs[frame], priors[frame], packet)
            messages = np.zeros((size, length), np.uint8)
            found, passed = list_paths(branches, framing, costs, messages, terms, target)
            for i in range(length):
                bits[frame, start + i] = messages[len(found) - 1 if passed else 0, i]


NO_CHECK = Equations(np.zeros(1, np.int64), np.zeros(0, np.uint64), np.zeros(0, np.int64), np.zeros(0, np.uint64))
