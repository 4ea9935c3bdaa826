import numpy as np
import pytest
from scipy import stats

import softbit as sb

BSC = {"use": "bsc", "p": 0.2}


def item(**config):
    return next(sb.Source.from_config(config).items())


@pytest.mark.parametrize(
    ("source", "stages"), [({"use": "bits"}, []), ({"use": "markov"}, ["flc"]), ({"use": "memoryless"}, ["huffman"])]
)
def test_a_trial_does_not_depend_on_its_batch_or_order(source, stages):
    def errors(trials):
        simulation = sb.Simulation(sb.Chain(stages=stages, channel=BSC), item(**source, length=300), seed=3)
        return simulation.scores(trials, [sb.Metric.from_config("ser")])[0].totals.tolist()

    together = errors(range(6))
    assert len(set(together)) > 1
    assert errors([5, 2]) == [together[5], together[2]]


def flips(stages=(), seed=0, point=None, value=0):
    source = sb.Item("x", sb.Symbols(np.arange(200) % 3 // 2 + value, alphabet=4))
    result = next(sb.Simulation(sb.Chain(stages=stages or ["flc"], channel=BSC), source, seed, point).results([0]))
    return ((result.received.data < 0) != result.transmission.wire.data)[0, :200].tolist()


def test_chains_meet_the_same_noise_and_seeds_points_and_items_do_not():
    assert flips(["huffman"]) == flips()
    assert flips() not in (flips(seed=1), flips(point={"x": 1}), flips(value=1))


def test_draws_are_independent_and_have_their_distributions():
    randomness = sb.Randomness(0, range(20_000))
    first, second, uniform = randomness.normal(2), randomness.normal(2), randomness.uniform(1)
    assert stats.kstest(first[:, 0], "norm").pvalue > 0.01
    assert stats.kstest(uniform[:, 0], "uniform").pvalue > 0.01
    correlations = np.corrcoef([first[1:, 0], first[:-1, 0], first[1:, 1], second[1:, 0]]) - np.eye(4)
    assert np.abs(correlations).max() < 0.025
    assert randomness.bits(70).mean() == pytest.approx(0.5, abs=0.002)
