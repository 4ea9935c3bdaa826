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


CALLS = []


class Prepared(sb.SoftDecoder):
    name = "prepared"
    decodes = (sb.Codebook,)
    looks: bool

    def prepare(self, plan, setup):
        CALLS.append("prepare")
        return setup.channel.esn0_db if self.looks else 0

    def decode(self, llrs, plan, prior=None, feedback=False):
        return sb.Decoded(plan.source.with_data(llrs.data[:, : plan.source.size] < plan.prepared))


class Padded(sb.FECCode):
    name = "padded"
    fixed_layout = False
    looks: bool

    def encode_stream(self, stream, context):
        CALLS.append("encode")
        context.side.fixed(extra := int(context.channel.ebn0_db) if self.looks else 1, 8)
        return sb.Bits(np.pad(stream.data, ((0, 0), (0, extra))))

    def plan_stream(self, layout, side):
        return sb.StreamPlan(layout, sb.Bits.layout_of(layout.size + side.fixed(8)))

    def decode_stream(self, received, plan, context):
        return sb.Bits(received.data[:, : plan.source.size])


@pytest.mark.parametrize(
    ("encoder_looks", "decoder_looks", "repeated"),
    [(False, False, []), (False, True, ["prepare"]), (True, False, ["encode", "prepare"])],
)
def test_a_moved_simulation_repeats_only_what_depends_on_the_channel(encoder_looks, decoder_looks, repeated):
    def chain(ebn0_db):
        stages = [{"use": "flc", "decoder": Prepared(looks=decoder_looks)}, Padded(looks=encoder_looks)]
        return sb.Chain(stages=stages, channel={"use": "awgn", "ebn0_db": ebn0_db})

    def seen(simulation):
        result = next(simulation.results([0, 1]))
        return result.received.data.tolist(), result.estimate.data.tolist()

    source = sb.Item("x", sb.Symbols(np.arange(200) % 2, alphabet=2))
    fresh, first = seen(sb.Simulation(chain(5), source, 1, {"x": 5})), sb.Simulation(chain(2), source)
    seen(first)
    CALLS.clear()
    assert seen(first.moved(chain(5), 1, {"x": 5})) == fresh
    assert repeated == CALLS
