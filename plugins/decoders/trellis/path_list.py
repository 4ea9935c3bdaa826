"""The best paths through a trellis, in order: the tree-trellis search of serial list Viterbi decoding.

A forward pass has left each branch's metric difference, or *delta*: how much more it costs than the best way into its
node. Every path but the best into a last node follows a better path back from the end, leaves it by one branch, and
takes the best way from there. So each path that is read offers its cheapest unused detour, and the cheapest offer comes
next.
"""

from typing import NamedTuple, Self

import numpy as np

from softbit import Array, kernel
from softbit.plugins._parts.packets import Equations
from softbit.plugins._parts.simd.lanes import LANES, below, least_lane, load, lowest_one, smaller, splat, store
from softbit.plugins.decoders.trellis.branches import Nodes


class PathList(NamedTuple):
    """Room for the paths of one packet, a row for each. A spare last row keeps what must outlive changes."""

    nodes: Nodes
    check: Equations
    k: int
    messages: Array
    visited: Array
    """The node that each step leads to."""

    detours: Array
    """The delta of each branch into those nodes, or infinity once it is used."""

    extents: Array
    """How many detours a path has: those before the step at which it left a better one."""

    costs: Array
    offers: Array
    """What the path's cheapest detour costs in all."""

    offered: Array
    ranking: Array
    """The lowest costs of all the paths read so far, from whichever first state."""

    @classmethod
    def of(cls, nodes: Nodes, check: Equations, size: int, steps: int, k: int) -> Self:
        degree = nodes.origins.shape[1]
        return cls(
            nodes,
            check,
            k,
            np.empty((size + 1, steps * k), np.uint8),
            np.empty((size, steps), np.uint32),
            np.empty((size + 1, steps * degree + LANES), np.float32),
            np.empty(size, np.int64),
            np.empty(size),
            np.empty(size),
            np.empty(size, np.int64),
            np.empty(size),
        )


def list_bytes(size: int, steps: int, k: int, degree: int, states: int) -> int:
    """Return the memory that listing the paths of one packet can take, deltas included."""
    return steps * (size * (k + 4 + 4 * degree) + 4 * degree * states)


@kernel(_nrt=False)
def cheapest(costs: Array) -> int:
    """Return the place of the first of the least costs."""
    best, least = 0, costs[0]
    for place in range(len(costs)):
        if costs[place] < least:
            best, least = place, costs[place]
    return best


@kernel(_nrt=False)
def copy(source: Array, target: Array) -> None:
    """Fill `target` from the start of `source`."""
    for i in range(len(target)):
        target[i] = source[i]


@kernel(_nrt=False)
def _cheapest_detour(detours: Array, extent: int) -> int:
    store(detours, extent, splat(np.inf))
    lowest = splat(np.inf)
    for start in range(0, extent, LANES):
        lowest = smaller(lowest, load(detours, start))
    least = splat(least_lane(lowest))
    for start in range(0, extent, LANES):
        lane: int = lowest_one(~below(least, load(detours, start)))
        if lane < LANES:
            return start + lane
    return extent


@kernel(_nrt=False)
def read_paths(
    paths: PathList, packet: int, length: int, steps: int, deltas: Array, ends: Array, read: int, best: float
) -> tuple[int, float, float]:
    """Read paths until one passes the check, and put it in the spare row. This uses up `ends`.

    From other first states, `read` paths were ranked already, and `best` is the cost of one that passed. Return
    both anew, and the cost above which a path can neither win nor enter the list.
    """
    (origins, inputs, _), check, k, messages, visited, detours, extents, costs, offers, offered, ranking = paths
    terms = check.terms[check.offsets[packet] :][:length]
    (states, degree), size, last = origins.shape, len(costs), cheapest(ends)
    for rank in range(size):
        parent, cost = -1, ends[last]
        for other in range(rank):
            if offers[other] < cost:
                parent, cost = other, offers[other]
        if cost >= best or (read >= size and cost >= ranking[size - 1]):
            break
        place = min(read, size - 1)
        while place and ranking[place - 1] > cost:
            ranking[place] = ranking[place - 1]
            place -= 1
        ranking[place], costs[rank], read = cost, cost, read + 1

        message, t, taken, node = messages[rank], steps, 0, last
        if parent < 0:
            ends[last] = np.inf
            last = cheapest(ends)
        else:
            t, taken = offered[parent] // degree, offered[parent] % degree
            node = visited[parent, t]
            copy(messages[parent, t * k :], message[t * k : steps * k])
            for i in range(k):
                message[t * k + i] = inputs[node, taken] >> k - 1 - i & 1
            node = origins[node, taken]
            detours[parent, offered[parent]] = np.inf
            offered[parent] = _cheapest_detour(detours[parent], extents[parent])
            offers[parent] = costs[parent] + detours[parent, offered[parent]]
        extents[rank] = t * degree
        while t and not (rank and node == visited[0, t - 1]):
            t -= 1
            for branch in range(degree - 1, -1, -1):
                delta = detours[rank, t * degree + branch] = deltas[(t * degree + branch) * states + node]
                taken = branch if delta == 0 else taken
            visited[rank, t], detours[rank, t * degree + taken] = node, np.inf
            for i in range(k):
                message[t * k + i] = inputs[node, taken] >> k - 1 - i & 1
            node = origins[node, taken]
        # Most paths soon join the best one, and the rest of the way is known.
        copy(messages[0], message[: t * k])
        copy(visited[0], visited[rank, :t])
        copy(detours[size], detours[rank, : t * degree])
        if not rank:
            copy(detours[0], detours[size, : steps * degree])

        syndrome = check.targets[packet]
        for i in range(len(terms)):
            syndrome ^= terms[i] & np.uint64(-np.int64(message[i]))
        if syndrome == 0:
            copy(message, messages[size, :length])
            best = cost
            break
        offered[rank] = _cheapest_detour(detours[rank], extents[rank])
        offers[rank] = cost + detours[rank, offered[rank]]
    return read, best, min(best, ranking[size - 1]) if read >= size else best
