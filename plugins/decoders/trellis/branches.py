"""Any trellis as tables of the branches into each state, as decoders read it."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from softbit import Array, InputError, LLRs, Stream, StreamPlan, Trellis

ANY_STATE = -1


class Nodes(NamedTuple):
    """The states of a trellis in the order in which a pass keeps them. It may keep a state several times."""

    origins: Array
    """`(nodes, branches)`: the node that each branch comes from."""

    inputs: Array
    states: Array
    """A number for the state of each node, which is 0 for state 0."""

    @classmethod
    def of(cls, origins: Array, inputs: Array, states: Array) -> Self:
        return cls(*(np.array(table, np.uint32, order="C") for table in (origins, inputs, states)))


class Branches(NamedTuple):
    """Branches that cost the same at every step share a label.

    A state with fewer branches than the others is filled up with a last label, whose cost is infinite.
    """

    nodes: Nodes
    labels: Array
    words: Array
    """The bits of each label: its `n` outputs, its `k` inputs, and one that is set if the tail must not take it."""


@lru_cache(maxsize=256)
def branches_of(trellis: Trellis) -> Branches:
    origins, inputs = np.indices(trellis.outputs.shape).reshape(2, -1)
    off_tail = (inputs != trellis.tail_inputs[origins]) & (trellis.tail > 0)
    words, labels = np.unique((trellis.outputs.ravel() << trellis.k | inputs) << 1 | off_tail, return_inverse=True)
    order = np.argsort(trellis.next_states, axis=None, kind="stable")
    targets = trellis.next_states.ravel()[order]
    places = np.arange(len(order)) - np.searchsorted(targets, targets)
    tables = np.zeros((3, trellis.states, places.max() + 1), np.uint32)
    tables[2] = len(words)
    tables[:, targets, places] = origins[order], inputs[order], labels[order]
    bits = (words[:, None] >> np.arange(trellis.n + trellis.k + 1)[::-1] & 1).astype(np.uint8)
    return Branches(Nodes.of(tables[0], tables[1], np.arange(trellis.states)), tables[2], bits)


def prior_llrs(prior: Stream | None, plan: StreamPlan, llrs: LLRs) -> Array:
    """Return a prior's LLRs for a kernel, once it and `llrs` fit the plan. Without a prior, each frame has none."""
    if llrs.size != plan.coded.size:
        raise InputError(f"This code sends {plan.coded.size} bits in a frame, but {llrs.size} LLRs are given.")
    if prior is None:
        return no_priors(llrs.frames)
    if not isinstance(prior, LLRs) or prior.data.shape != (llrs.frames, plan.source.size):
        raise InputError(f"The prior must be {llrs.frames} x {plan.source.size} LLRs, not {prior!r}.")
    return prior.data


def no_priors(frames: int) -> Array:
    priors = np.empty((frames, 0), np.float32)
    priors.flags.writeable = False  # as real ones are, or Numba would compile each kernel twice
    return priors
