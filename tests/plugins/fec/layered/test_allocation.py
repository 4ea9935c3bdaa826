"""The allocator, against the enumeration of loss patterns and of choices."""

from itertools import product

import numpy as np
import pytest

import softbit as sb
from softbit.plugins.fec.layered.allocation import Allocator, Choice, Family
from softbit.plugins.fec.layered.payload import Gaps, PayloadReader, payload_of

TREES = [[-1, 0, 0], [-1, 0, 1], [-1, -1, 0], [-1, 0, 0, 1]]


def small_case(seed, packet=16):
    """Layers of 20 to 40 bits that are worth less and less, three codes, and a budget that binds."""
    rng = np.random.default_rng(seed)
    parents = TREES[seed % len(TREES)]
    lengths = rng.integers(20, 41, len(parents))
    gains = lengths * rng.uniform(0.3, 1, len(parents)) / 4.0 ** np.arange(len(parents))
    marks, gained = np.cumsum([0, *lengths]), np.cumsum([0, *gains])
    bits = rng.integers(0, 2, marks[-1])
    layers = sb.Layers(bits, parents=parents, lengths=lengths, marks=marks, distortions=1.02 * gained[-1] - gained)
    costs = np.array([2, 1.5, 1.25])
    family = Family(packet, (packet * costs).astype(int), costs, np.array([0.001, 0.01, 0.05]) * rng.uniform(0.5, 2))
    return layers, family, int((marks[-1] + 40) * rng.uniform(1.1, 1.8))


def choices(layers, codes):
    """Every length of every layer whose parent is whole, in every code that is no stronger than its parent's."""
    full, parents = layers.lengths[0], layers.parents
    every = [()]
    for layer, parent in enumerate(parents):
        every = [
            (*so_far, length)
            for so_far in every
            for length in range(full[layer] + 1 if parent < 0 or so_far[parent] == full[parent] else 1)
        ]
    for chosen in map(np.array, product(range(codes), repeat=len(parents) + 1)):
        if (chosen[:-1] >= chosen[parents]).all():
            for lengths in map(np.array, every):
                if (chosen[:-1] == chosen[parents])[lengths == 0].all():  # a layer that is not sent has no code
                    yield Choice(lengths, chosen)


def mean_over_loss_patterns(layers, family, laid, stop):
    """Lose every subset of the packets, and read the curve at what the receiver keeps."""
    rates = np.repeat(family.error_rates[laid.group_codes], laid.packet_counts)
    borders = np.minimum(np.arange(len(rates) + 1) * family.packet, laid.payload)
    patterns = np.array(list(product([False, True], repeat=len(rates))))
    discarded = np.logical_or.accumulate(patterns, axis=1) if stop else patterns
    payloads = payload_of(layers, laid) ^ np.repeat(discarded, np.diff(borders), axis=1)
    gaps = [Gaps(borders[:-1][bad], borders[1:][bad]) for bad in discarded]
    kept, _ = PayloadReader(layers.layout(), len(laid.group_codes)).read(payloads, gaps)
    for bits, lengths in zip(kept.data, kept.lengths, strict=True):
        sent = np.concatenate([layers.data[0, a : a + n] for a, n in zip(layers.starts[0], lengths, strict=True)])
        assert np.array_equal(bits[: len(sent)], sent)
    gains = (layers.distortion_at(layers.starts) - layers.distortion_at(layers.starts + kept.lengths)).sum(axis=1)
    return layers.distortion_at(0) - np.where(patterns, rates, 1 - rates).prod(axis=1) @ gains


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_expected_distortion_is_the_mean_over_all_loss_patterns(seed, stop):
    layers, family, room = small_case(seed, packet=24)
    family = Family(family.packet, family.lengths, family.slopes, 4 * family.error_rates)
    allocator, rng = Allocator(layers, family, lambda _: room, stop), np.random.default_rng(seed)
    for _ in range(5):
        codes = np.zeros(len(layers.parents) + 1, int)
        for layer, parent in enumerate(layers.parents):
            codes[layer] = rng.integers(codes[parent], 3)
        lengths = layers.lengths[0] - rng.integers(0, 15) * (np.arange(len(layers.parents)) == len(layers.parents) - 1)
        laid = allocator.judged(allocator.laid_out(Choice(lengths, codes)))
        assert laid.expected_distortion == pytest.approx(mean_over_loss_patterns(layers, family, laid, stop), rel=1e-9)


def shortfall_db(seed):
    layers, family, room = small_case(seed)
    allocator = Allocator(layers, family, lambda _: room)
    fitting = filter(allocator.fits, map(allocator.laid_out, choices(layers, 3)))
    best = min(allocator.judged(laid).expected_distortion for laid in fitting)
    found = allocator.unequal()
    assert found.channel_bits <= room
    return 10 * np.log10(found.expected_distortion / best)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))])
def test_it_matches_exhaustive_search(seed):
    assert shortfall_db(seed) == pytest.approx(0, abs=1e-9)


def test_unequal_protection_beats_equal_where_layers_differ_in_worth():
    gains = []
    for layers, family, room in map(small_case, range(8)):
        allocator = Allocator(layers, family, lambda _, room=room: room)
        equal, unequal = allocator.equal(), allocator.unequal()
        assert len(set(equal.choice.codes[:-1][equal.choice.lengths > 0])) == 1
        gains.append(equal.expected_distortion / unequal.expected_distortion)
    assert min(gains) >= 1 and max(gains) > 1.01
