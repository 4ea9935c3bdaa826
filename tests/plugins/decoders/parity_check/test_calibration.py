"""LLRs at the wrong scale, and erasures."""

import numpy as np
import pytest

import softbit as sb
from softbit import Bits, LLRs

DECODERS = [{"use": rule, "precision": kind} for rule in ("sum_product", "min_sum") for kind in ("float32", "int16")]
each_decoder = pytest.mark.parametrize("decoder", DECODERS, ids=lambda decoder: "-".join(decoder.values()))


def random_bits(frames, length):
    return Bits(sb.Randomness(0, range(frames)).bits(length))


def frames_lost(link, source, llrs):
    estimate = link.receiver_for(source).decode(LLRs(llrs)).estimate
    return int((estimate.data != source.data).any(axis=1).sum())


@each_decoder
@pytest.mark.parametrize(
    ("stage", "length", "frames", "ebn0_db"),
    [
        ({"use": "ldpc"}, 64, 600, 3.0),
        ({"use": "ldpc"}, 1024, 100, 2.5),
        ({"use": "ldpc", "rate": "3/4"}, 12_000, 4, 2.8),
        ({"use": "nr_ldpc"}, 512, 200, 1.8),
        ({"use": "nr_ldpc", "rate": "1/3"}, 9000, 3, 1.8),
    ],
)
def test_llrs_of_any_scale_decode_as_true_ones_do(stage, length, frames, ebn0_db, decoder):
    link = sb.Chain(stages=[stage | {"decoder": decoder}], channel={"use": "awgn", "ebn0_db": ebn0_db})
    source = random_bits(frames, length)
    llrs = link.transmit(source).received.data
    unscaled = frames_lost(link, source, llrs)
    assert unscaled < frames / 10
    for scale in (1e-4, 0.1, 100):
        assert frames_lost(link, source, llrs * scale) <= 1.2 * unscaled + 2 * (unscaled > 0), scale


@pytest.mark.parametrize("factor", [0.2, 8])
def test_without_calibration_such_llrs_fail(factor):
    source, stage = random_bits(3, 12_000), {"use": "ldpc", "rate": "3/4"}
    llrs = sb.Chain(stages=[stage], channel={"use": "bsc", "p": 0.028}).transmit(source).received.data * factor
    for calibrate, lost in ((True, 0), (False, 3)):
        link = sb.Chain(stages=[stage | {"decoder": {"use": "sum_product", "calibrate": calibrate}}])
        assert frames_lost(link, source, llrs) == lost


@each_decoder
@pytest.mark.parametrize("code", ["ldpc", "adaptive_ldpc", "nr_ldpc"])
@pytest.mark.parametrize("p", [0.8, 1])
def test_zeros_fare_no_better_than_other_messages_where_too_little_arrives(code, p, decoder):
    keys = {"design": {"use": "bec", "p": 0.3}} if code == "adaptive_ldpc" else {}
    link = sb.Chain(stages=[{"use": code, "decoder": decoder, **keys}], channel={"use": "bec", "p": p})
    zeros, others = (link.transmit(bits, trials=5) for bits in (Bits(np.zeros(512, int)), random_bits(1, 512)))
    assert zeros.score("fer") == others.score("fer") == 1
    assert np.array_equal(zeros.estimate.lost, others.estimate.lost)
    assert zeros.estimate.lost.all() == (p == 1)


def peeled(table, erased):
    """The bits that stay unknown once each check with a single unknown bit has given that."""
    while len(found := np.flatnonzero(table[table @ erased == 1].any(axis=0) & erased)):
        erased[found] = False
    return erased


@pytest.mark.parametrize("precision", ["float32", "int16"])
@pytest.mark.parametrize("rule", ["sum_product", "min_sum"])
def test_the_bits_marked_as_lost_are_those_that_peeling_leaves(rule, precision):
    stage = {"use": "ldpc", "matrix": "wimax-576-1/2", "decoder": {"use": rule, "precision": precision, "patience": 0}}
    source = random_bits(200, 288)
    result = sb.Chain(stages=[stage], channel={"use": "bec", "p": 0.44}).transmit(source)
    table = np.zeros((288, 576))
    table[sb.Coder(stage).description(288).matrix.ones()] = 1
    left = np.array([peeled(table, llrs == 0)[:288] for llrs in result.received.data])
    assert 20 < left.any(axis=1).sum() < 180
    assert np.array_equal(result.estimate.lost, left)
    assert np.array_equal(result.estimate.data[~left], source.data[~left])
