"""Whole chains with trellis codes: published error rates, and the inputs that break other libraries."""

import numpy as np
import pytest
from scipy import stats

import softbit as sb
from softbit.plugins.decoders.trellis.viterbi import Viterbi
from softbit.plugins.fec.trellis.convolutional import Convolutional

DECODERS = ["viterbi", {"use": "viterbi", "hard": True}, "list_viterbi", "bcjr", {"use": "bcjr", "max_log": True}]
every_decoder = pytest.mark.parametrize("decoder", DECODERS, ids=str)


def awgn(ebn0_db):
    return {"use": "awgn", "ebn0_db": ebn0_db}


def result(stages, channel, frames, length, **keys):
    source = sb.Bits(sb.Randomness("source", range(frames)).bits(length))
    return sb.Chain(stages=stages, channel=channel, **keys).transmit(source)


def checked(decoder, **keys):
    return [{"use": "crc", "packet": 50, "initial": 0}, {"use": "convolutional", "decoder": decoder, **keys}]


@pytest.mark.parametrize("feedback", [None, "13"])
@pytest.mark.parametrize(("ebn0_db", "published"), [(2, 0.221), (3, 6.42e-2), (4, 1.21e-2)])
def test_frame_error_rates_equal_those_of_aff3ct(feedback, ebn0_db, published):
    code, frames = {"use": "convolutional", "generators": ["13", "15"], "feedback": feedback}, 30_000
    outcome = result([code], awgn(ebn0_db), frames, 64)
    assert outcome.transmission.channel_bits == 134
    # Three deviations of our count, and 5% for theirs.
    assert outcome.score("fer") == pytest.approx(published, abs=3 * np.sqrt(published / frames) + 0.05 * published)


def test_the_bit_error_rate_of_the_usual_code():
    assert result(["convolutional"], awgn(3), 2500, 2048).score("ber") == pytest.approx(3.6e-4, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("channel", [awgn(2), {"use": "rayleigh", "order": 2, "ebn0_db": 4}], ids=["awgn", "rayleigh"])
def test_rounding_the_llrs_costs_under_a_twentieth_of_a_decibel(channel):
    outcome, code = result(["convolutional"], channel, 1000, 2048), Convolutional()
    plan = code.plan_stream(sb.Bits.layout_of(2048), sb.SideReader())
    plan = sb.StreamPlan(plan.source, plan.coded, plan.code, prepared=Viterbi().prepare(plan, sb.Setup()))
    # Any prior, even one that says nothing, selects the pass in double precision.
    better = result(["convolutional"], channel | {"ebn0_db": channel["ebn0_db"] + 0.05}, 1000, 2048).score("ber")
    exact = Viterbi().decode(outcome.received, plan, sb.LLRs(np.zeros((1000, 2048)))).estimate.data
    exact_rate = np.mean(exact != outcome.transmission.original.data)
    assert abs(outcome.score("ber") - exact_rate) < (exact_rate - better) / 3


def test_a_list_saves_most_of_the_packets_that_viterbi_loses():
    def lost(decoder):
        stages = [{"use": "crc", "packet": 200}, {"use": "rcpc", "rate": "8/11", "decoder": decoder}]
        return result(stages, {"use": "bsc", "p": 0.02}, 2000, 200).score("fer")

    assert lost("list_viterbi") < lost({"use": "list_viterbi", "paths": 4}) / 3 < lost("viterbi") / 6


@every_decoder
@pytest.mark.parametrize("keys", [{}, {"generators": ["13", "15"], "feedback": "13"}, {"termination": "tail_biting"}])
def test_llrs_that_all_favour_zero_give_zeros(decoder, keys):
    receiver = sb.Chain(stages=checked(decoder, **keys)).receiver_for(sb.Bits.layout_of(120))
    estimate = receiver.decode(sb.LLRs(np.full(receiver.length, 10))).estimate
    assert not estimate.data.any() and estimate.lost is None


@every_decoder
@pytest.mark.parametrize(
    "channel",
    [
        awgn(25),
        awgn(400),
        {"use": "bsc", "p": 0},
        {"use": "bsc", "p": 1},
        {"use": "bec", "p": 0},
        {"use": "qam", "ebn0_db": 25},
        {"use": "rayleigh", "ebn0_db": 25},
    ],
    ids=str,
)
def test_a_clean_channel_leaves_no_errors(decoder, channel):
    assert result(checked(decoder), channel, 3, 120).score("fer") == 0


@every_decoder
@pytest.mark.parametrize("channel", [{"use": "bsc", "p": 0.5}, {"use": "bec", "p": 1}, awgn(-400)], ids=str)
def test_a_useless_channel_loses_every_frame(decoder, channel):
    outcome = result(checked(decoder), channel, 3, 120)
    assert outcome.estimate.lost.any(axis=1).all()
    assert all(np.isfinite(signal.only.data).all() for signal in outcome.reception.signals)


@every_decoder
def test_contradictory_certainties_give_no_nan(decoder):
    receiver = sb.Chain(stages=checked(decoder)).receiver_for(sb.Bits.layout_of(120))
    llrs = np.random.default_rng(0).choice([-np.inf, np.inf, 0.5], (2, receiver.length))
    assert all(np.isfinite(signal.only.data).all() for signal in receiver.decode(sb.LLRs(llrs)).signals)


@every_decoder
def test_a_batch_of_no_frames_decodes(decoder):
    receiver = sb.Chain(stages=checked(decoder)).receiver_for(sb.Bits.layout_of(120))
    assert receiver.decode(sb.LLRs.layout_of(receiver.length)).estimate.data.shape == (0, 120)


def test_any_form_of_the_same_bits_gives_the_same_word():
    chain, bits = sb.Chain(stages=["crc", "convolutional"]), np.array([1, 0, 1, 1, 0, 0, 1])
    frozen = bits.copy()
    frozen.flags.writeable = False
    for form in (bits.tolist(), bits.astype(np.uint8), bits.astype(bool), frozen, np.repeat(bits, 2)[::2]):
        assert np.array_equal(chain.encode(form).wire.data, chain.encode(bits).wire.data)


def test_bcjr_llrs_are_true_probabilities():
    outcome = result([{"use": "convolutional", "generators": ["7", "5"], "decoder": "bcjr"}], awgn(1), 400, 500)
    expected = stats.logistic.sf(np.abs(outcome.reception.signals[0].only.data)).mean()
    assert outcome.score("ber") == pytest.approx(expected, rel=0.06)


def test_two_bcjr_decoders_gain_by_iterating():
    outer = {"use": "convolutional", "generators": ["7", "5"], "decoder": "bcjr"}
    stages = [outer, "random_interleaver", outer | {"feedback": "7", "puncturing": ["11", "10"]}]
    once, often = (result(stages, awgn(2), 16, 1000, iterations=passes).score("ber") for passes in (1, 8))
    assert once > 0.01 and often < once / 100


@pytest.mark.parametrize("hard", [False, True])
def test_a_later_soft_decoder_is_told_the_effective_error_rate(hard):
    outer = {"use": "convolutional", "generators": ["7", "5"]}
    inner = {"use": "convolutional", "generators": [["3", "1", "3"], ["1", "2", "2"]]}
    channel = {"use": "awgn", "esn0_db": 1}
    outcome = result([outer, inner | {"decoder": {"use": "viterbi", "hard": hard}}], channel, 100, 1000)
    between = outcome.reception.signals[1].only
    measured = np.mean(between.data != outcome.transmission.steps[0].signal.only.data)
    assert between.error_rate == pytest.approx(measured, rel=0.2)
    assert outcome.reception.signals[0].only.error_rate is None


def test_the_effective_error_rate_can_be_given_and_is_never_zero():
    stages = ["convolutional", {"use": "convolutional", "decoder": {"use": "viterbi", "error_rate": 0.125}}]
    assert result(stages, awgn(3), 1, 50).reception.signals[1].only.error_rate == 0.125
    clean = sb.Channel.from_config({"use": "bsc", "p": 0})
    assert 0 < Viterbi().effective_error_rate(Convolutional().trellis, clean) < 1e-6
