"""Any trellis as tables of branches, and what each branch costs given the LLRs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softbit import Array, InputError, LLRs, Stream, StreamPlan, Trellis, kernel
from softbit.plugins.fec.framing import Framing


class Branches(NamedTuple):
    """The branches into each state. Those that cost the same at every step share a label.

    A state with fewer branches than the others is filled up with a last label, whose cost is infinite.
    """

    origins: Array
    """`(states, branches)`: the state that each comes from."""

    labels: Array
    inputs: Array
    """The input of each label."""

    outputs: Array
    in_tail: Array
    """Whether the tail may take a branch with this label."""


@lru_cache(maxsize=256)
def branches_of(trellis: Trellis) -> Branches:
    origins, inputs = np.indices(trellis.outputs.shape).reshape(2, -1)
    in_tail = (inputs == trellis.tail_inputs[origins]) & (trellis.tail > 0)
    kinds, labels = np.unique(np.stack([inputs, trellis.outputs.ravel(), in_tail]), axis=1, return_inverse=True)
    order = np.argsort(trellis.next_states, axis=None, kind="stable")
    targets = trellis.next_states.ravel()[order]
    places = np.arange(len(order)) - np.searchsorted(targets, targets)
    tables = np.zeros((2, trellis.states, places.max() + 1), np.uint32)
    tables[1] = kinds.shape[1]
    tables[:, targets, places] = origins[order], labels.ravel()[order]
    return Branches(tables[0], tables[1], kinds[0].copy(), kinds[1].copy(), kinds[2].copy())


def prior_llrs(prior: Stream | None, plan: StreamPlan, llrs: LLRs) -> Array:
    """Return a prior's LLRs for a kernel, once it and `llrs` fit the plan. Without a prior, each frame has none."""
    if llrs.size != plan.coded.size:
        raise InputError(f"This code sends {plan.coded.size} bits in a frame, but {llrs.size} LLRs are given.")
    if prior is None:
        return LLRs(np.empty((llrs.frames, 0), np.float32)).data
    if not isinstance(prior, LLRs) or prior.data.shape != (llrs.frames, plan.source.size):
        raise InputError(f"The prior must be {llrs.frames} x {plan.source.size} LLRs, not {prior!r}.")
    return prior.data


@kernel
def branch_costs(branches: Branches, framing: Framing, llrs: Array, prior: Array, packet: int) -> Array:
    """Return `(steps, labels + 1)` costs for one packet of a frame: the sum of the |LLR|s that a label contradicts.

    That is minus its log-probability, up to a constant. It is 0 where all agrees, so that a certain bit does not
    swamp the doubtful ones beside it.
    """
    _, _, inputs, outputs, in_tail = branches
    starts, coded_starts, steps, first, output, k, n, tail, _, _ = framing
    costs = np.zeros((steps[packet], len(inputs) + 1))
    for t in range(len(costs)):
        costs[t, len(inputs)] = np.inf
        for i in range(first[t], first[t + 1]):
            llr, shift = llrs[coded_starts[packet] + i], n - 1 - output[i]
            for label in range(len(inputs)):
                costs[t, label] += max(llr * (2 * (outputs[label] >> shift & 1) - 1), 0.0)
        if t >= len(costs) - tail:
            for label in range(len(inputs)):
                costs[t, label] += 0.0 if in_tail[label] else np.inf
            continue
        for j in range(k):
            place = starts[packet] + t * k + j
            if place >= starts[packet + 1] or len(prior):
                belief = prior[place] if place < starts[packet + 1] else np.inf  # the filling is zeros
                for label in range(len(inputs)):
                    costs[t, label] += max(belief * (2 * (inputs[label] >> k - 1 - j & 1) - 1), 0.0)
    return costs
