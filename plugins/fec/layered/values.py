"""What layers are worth over a channel that loses packets: the inner loops of the allocator."""

import math
from typing import NamedTuple

import numpy as np

from softbit import Array, Layers, kernel

_HEADER_BITS = 11  # about what a layer's header takes


class Curves(NamedTuple):
    """Layer `i` has the points `first[i]` to `first[i + 1]`: its first `marks` bits take `gains` off the error."""

    first: Array
    marks: Array
    gains: Array

    @staticmethod
    def of(layers: Layers) -> "Curves":
        starts = layers.starts[0]
        ends = starts + layers.lengths[0]
        points = np.union1d(np.ceil([] if layers.marks is None else layers.marks).astype(np.int64), ends)
        points = points[(points > 0) & (points <= ends.max(initial=0))]
        owners = np.searchsorted(ends, points)
        gains = layers.distortion_at(starts)[owners] - layers.distortion_at(points)
        return Curves(np.searchsorted(owners, np.arange(len(starts) + 1)), points - starts[owners], gains)

    def expected(self, hazards: Array, packet: int) -> Array:
        """Return the mean of `gains` in each code, where the first n bits touch 1 + (n - 1) / packet packets."""
        firsts = np.repeat(self.first[:-1], np.diff(self.first))
        inner = np.arange(len(self.marks)) > firsts
        middles = (self.marks + inner * np.roll(self.marks, 1) - 1) / 2
        steps = (self.gains - inner * np.roll(self.gains, 1)) * np.exp(-np.outer(hazards, 1 + middles / packet))
        totals = np.cumsum(steps, axis=1)
        return np.ascontiguousarray(totals - (totals - steps)[:, firsts])


def priced_choice(
    curves: Curves,
    means: Array,
    parents: Array,
    allowed: Array,
    hazards: Array,
    costs: Array,
    packet: int,
    price: float,
    stop: bool,
) -> tuple[Array, Array]:
    """Return the lengths and the codes that give the most expected gain less `price` times the channel bits.

    What a layer is worth depends on the chance that its ancestors arrive, and so on their codes. Each sweep takes
    that from the one before, and likewise the size of the headers and, with `stop`, the gain of later layers.
    """
    count = len(parents)
    lengths, codes = np.zeros(count, np.int64), np.zeros(count + 1, np.int64)
    reach, at_stake = np.ones(count + 1), np.zeros(count)
    best = np.zeros((count, len(hazards), 2), np.int64)
    for _ in range(2):
        below = np.zeros((count + 1, len(hazards), 2))
        _choose_upward(*curves, means, parents, allowed, hazards, costs, packet, price, reach, at_stake, below, best)
        headers = _HEADER_BITS * (np.count_nonzero(lengths) or count / 2)
        arrives = np.exp(-hazards * (1 + headers / packet))
        worth = arrives * below[-1, :, 0] - price * (below[-1, :, 1] + headers * costs)
        codes[-1] = np.where(allowed[-1] & (below[-1, :, 1] > 0), worth, -np.inf).argmax()
        _choose_downward(*curves, parents, hazards, packet, best, lengths, codes, reach, at_stake)
        at_stake = (at_stake.sum() - np.cumsum(at_stake)) * stop
    return lengths, codes


@kernel(_nrt=False)
def _choose_upward(
    first: Array,
    marks: Array,
    gains: Array,
    means: Array,
    parents: Array,
    allowed: Array,
    hazards: Array,
    costs: Array,
    packet: int,
    price: float,
    reach: Array,
    at_stake: Array,
    below: Array,
    best: Array,
) -> None:
    """For each layer and each code of its parent, put its own code and its last point (-1 for none) in `best`.

    `below` sums the expected gain and the channel bits of each layer's descendants; its last row, of all layers.
    """
    for layer in range(len(parents) - 1, -1, -1):
        last, chance = first[layer + 1] - 1, reach[parents[layer]]
        worth = gain = bits = 0.0
        chosen = point = -1
        for code in range(len(hazards) - 1, -1, -1):
            risk = hazards[code] / packet * at_stake[layer]
            for mark in range(first[layer], last + 1 if allowed[layer, code] else 0):
                own_gain, own_bits = means[code, mark] - risk * marks[mark], (marks[mark] + _HEADER_BITS) * costs[code]
                if mark == last:
                    own_gain += math.exp(-hazards[code] * (1 + (marks[mark] - 1) / packet)) * below[layer, code, 0]
                    own_bits += below[layer, code, 1]
                if chance * own_gain - price * own_bits > worth:
                    worth, gain, bits, chosen, point = (
                        chance * own_gain - price * own_bits,
                        own_gain,
                        own_bits,
                        code,
                        mark,
                    )
            best[layer, code, 0], best[layer, code, 1] = chosen, point
            below[parents[layer], code, 0] += gain
            below[parents[layer], code, 1] += bits


@kernel(_nrt=False)
def _choose_downward(
    first: Array,
    marks: Array,
    gains: Array,
    parents: Array,
    hazards: Array,
    packet: int,
    best: Array,
    lengths: Array,
    codes: Array,
    reach: Array,
    gained: Array,
) -> None:
    """Follow `best` from the roots. `reach` becomes the chance that each layer arrives whole."""
    for layer in range(len(parents)):
        parent = parents[layer]
        lengths[layer], codes[layer], reach[layer], gained[layer] = 0, codes[parent], reach[parent], 0
        code, point = best[layer, codes[parent], 0], best[layer, codes[parent], 1]
        if point >= 0 and (parent < 0 or 0 < lengths[parent] == marks[first[parent + 1] - 1]):
            lengths[layer], codes[layer], gained[layer] = marks[point], code, gains[point]
            reach[layer] *= math.exp(-hazards[code] * (1 + (marks[point] - 1) / packet))


def expected_gain(
    curves: Curves,
    parents: Array,
    starts: Array,
    lengths: Array,
    header_ends: Array,
    hazards: Array,
    packet: int,
    stop: bool,
) -> float:
    """Return the mean gain of layers at these places in the payload. `hazards` is summed up to each packet."""
    needs = np.zeros((len(parents) + 1, 3))
    return _expected_gain(*curves, parents, starts, lengths, header_ends, np.append(0.0, hazards), packet, stop, needs)


@kernel(_nrt=False)
def _expected_gain(
    first: Array,
    marks: Array,
    gains: Array,
    parents: Array,
    starts: Array,
    lengths: Array,
    header_ends: Array,
    hazards: Array,
    packet: int,
    stop: bool,
    needs: Array,
) -> float:
    """`needs` holds, for a layer and its ancestors: the hazard of their packets, the first of those, and the last."""
    total = 0.0
    for layer in range(len(parents)):
        if not lengths[layer]:
            continue
        parent, start, end = parents[layer], starts[layer], starts[layer] + lengths[layer]
        hazard, earliest, latest = needs[parent, 0], needs[parent, 1], needs[parent, 2]
        if parent < 0:
            earliest, latest = start // packet, -1
        # The headers take the first packets. Only the last of those can hold layers too.
        header = (header_ends[layer] - 1) // packet
        for_header = hazards[header + (earliest > header)]
        point, so_far = first[layer], 0.0
        for number in range(start // packet, (end - 1) // packet + 1):
            if number > latest:
                hazard += hazards[number + 1] - hazards[number]
            reached = min((number + 1) * packet, end) - start
            while marks[point] < reached:
                point += 1
            mark, gain = (marks[point - 1], gains[point - 1]) if point > first[layer] else (0, 0.0)
            gain += (gains[point] - gain) * (reached - mark) / (marks[point] - mark)
            total += (gain - so_far) * math.exp(-(hazards[number + 1] if stop else hazard + for_header))
            so_far = gain
        needs[layer, 0], needs[layer, 1], needs[layer, 2] = hazard, earliest, (end - 1) // packet
    return total
