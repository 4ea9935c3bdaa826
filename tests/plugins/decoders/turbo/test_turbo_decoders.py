"""The plain form against enumeration, the fast one against the plain one, and both against published error rates."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import softbit as sb
from softbit.plugins.decoders import TurboLogMAP, TurboMaxLog
from softbit.plugins.fec import Turbo

FAST, PLAIN = TurboMaxLog(), TurboMaxLog(precision="float32")


def noisy(code, length, ebn0_db, frames):
    bits = sb.Randomness("bits", range(frames)).bits(length)
    sent = sb.Chain(stages=[code], channel={"use": "awgn", "ebn0_db": ebn0_db}).encode(sb.Bits(bits))
    return bits, sent.channel.carry(sent.wire, sb.Randomness("noise", range(frames))).data.copy()


def decoded(decoder, code, length, llrs, prior=None, feedback=False):
    plan = code.plan_stream(sb.Bits.layout_of(length), sb.SideReader())
    plan = replace(plan, prepared=decoder.prepare(plan, sb.Setup()))
    return decoder.decode(sb.LLRs(llrs), plan, None if prior is None else sb.LLRs(prior), feedback)


def failures(decoder, code, bits, llrs):
    return (decoded(decoder, code, bits.shape[1], llrs).estimate.data * (1 - 2.0 * bits) <= 0).any(axis=1)


@pytest.mark.parametrize(
    ("decoder", "pool"), [(TurboLogMAP, logsumexp), (lambda **keys: TurboMaxLog(scale=1, **keys), np.max)]
)
def test_each_half_iteration_is_the_map_decoder_of_one_encoder(decoder, pool):
    code, random = Turbo(interleaver=[3, 7, 0, 5, 1, 6, 2, 4]), np.random.default_rng(0)
    messages = np.array(list(itertools.product((0, 1), repeat=8)))
    words = code.encode_stream(sb.Bits(messages), sb.Encoding()).data
    llrs, prior = random.normal(0, 1.5, 36), random.normal(size=8)
    own = [np.r_[1:24:3, 24:30], np.r_[2:24:3, 30:36]]
    extrinsic, back = np.zeros((2, 8)), np.zeros(36)

    def posteriors(weights, bits):
        return np.array([pool(weights[column == 0]) - pool(weights[column == 1]) for column in bits.T])

    for which in (0, 1) * 3:
        told = llrs[:24:3] + prior + extrinsic[1 - which]
        weights = -(messages @ told + words[:, own[which]] @ llrs[own[which]])
        extrinsic[which] = posteriors(weights, messages) - told
        back[own[which]] = posteriors(weights, words[:, own[which]]) - llrs[own[which]]
    back[:24:3] = prior + extrinsic.sum(axis=0)
    result = decoded(decoder(iterations=3, early_stop=False), code, 8, llrs, prior, feedback=True)
    assert result.extrinsic.data[0] == pytest.approx(llrs[:24:3] + extrinsic.sum(axis=0), abs=2e-3)
    assert result.estimate.data[0] == pytest.approx(result.extrinsic.data[0] + prior, abs=1e-5)
    assert result.feedback.data[0] == pytest.approx(back, abs=2e-3)


@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize(
    ("length", "keys"),
    [
        (40, {}),
        (33, {"rate": "1/5"}),
        (1001, {}),
        (2048, {"rate": "2/3"}),
        (700, {"block": 256}),
        (601, {"interleaver": "random_interleaver", "termination": "truncated"}),
        (300, {"generators": ["23", "33", "25"], "interleaver": "block_interleaver", "rate": "1/4"}),
    ],
    ids=str,
)
def test_the_fast_form_gives_the_plain_form_s_llrs(length, keys, with_prior):
    code = Turbo(**keys)
    _, llrs = noisy(code, length, 1, 19)
    prior = np.random.default_rng(0).normal(0, 0.5, (19, length)) if with_prior else None
    fast, plain = (
        decoded(TurboMaxLog(iterations=1, precision=precision), code, length, llrs, prior).estimate.data
        for precision in ("int16", "float32")
    )
    assert not np.array_equal(fast, plain)
    assert np.mean(np.abs(fast - plain)) < 0.05 * np.mean(np.abs(plain))


def test_the_published_error_rate_is_bettered():
    """AFF3CT's reference for K = 6144, scaled max-log and 6 iterations is 0.221 at 0.5 dB, and 3.9e-3 at 0.7 dB."""
    decoder = TurboMaxLog(iterations=6)
    assert 0.03 < failures(decoder, Turbo(), *noisy(Turbo(), 6144, 0.5, 256)).mean() < 0.221
    assert failures(decoder, Turbo(), *noisy(Turbo(), 6144, 0.7, 256)).sum() <= 2


def test_sixteen_bits_cost_less_than_a_twentieth_of_a_decibel():
    fast = failures(FAST, Turbo(), *noisy(Turbo(), 1024, 0.55, 256)).sum()
    assert 20 < fast <= failures(PLAIN, Turbo(), *noisy(Turbo(), 1024, 0.5, 256)).sum()


@pytest.mark.parametrize("scale", [1e-30, 1e-3, 0.1, 100, 1e7])
def test_the_scale_of_the_llrs_does_not_matter(scale):
    bits, llrs = noisy(Turbo(), 512, 0.6, 256)
    unscaled, scaled = (failures(FAST, Turbo(), bits, values) for values in (llrs, llrs * np.float32(scale)))
    assert unscaled.sum() > 10 and abs(int(scaled.sum()) - int(unscaled.sum())) <= 6  # 0.1 dB makes twice that


@pytest.mark.parametrize(("share", "factor", "ebn0_db"), [(0.05, 1e9, 1), (0.55, 1e9, -4.5), (0.55, 1e-4, 7)])
def test_a_mixture_of_scales_loses_no_more_than_floats_do(share, factor, ebn0_db):
    bits, llrs = noisy(Turbo(), 512, ebn0_db, 32)
    signs = 1 - 2.0 * Turbo().encode_stream(sb.Bits(bits), sb.Encoding()).data
    random = np.random.default_rng(0)
    others = factor * (signs if factor > 1 else random.normal(size=llrs.shape))
    llrs = np.where(random.random(llrs.shape) < share, others, llrs)
    assert failures(FAST, Turbo(), bits, llrs).sum() <= failures(PLAIN, Turbo(), bits, llrs).sum() + 1 < 16


@pytest.mark.parametrize("keys", [{}, {"generators": ["23", "33", "25"]}], ids=str)
def test_costs_do_not_overflow_where_all_llrs_are_at_their_limit(keys):
    """A fifth of the LLRs is clipped, and so is every extrinsic value. Wrapping round would flip a sign."""
    code = Turbo(**keys)
    bits, _ = noisy(code, 1024, 0, 4)
    llrs = 1 - 2.0 * code.encode_stream(sb.Bits(bits), sb.Encoding()).data
    llrs[:, : llrs.shape[1] // 5] *= 1000
    assert not failures(TurboMaxLog(iterations=30, scale=1, early_stop=False), code, bits, llrs).any()


@pytest.mark.parametrize("length", [40, 300, 2048])
def test_llrs_depend_on_neither_the_message_nor_the_batch(length):
    bits, llrs = noisy(Turbo(), length, 0.7, 37)
    together = decoded(FAST, Turbo(), length, llrs).estimate.data
    signs = 1 - 2.0 * Turbo().encode_stream(sb.Bits(bits), sb.Encoding()).data
    assert np.array_equal(decoded(FAST, Turbo(), length, llrs * signs).estimate.data, together * (1 - 2.0 * bits))
    assert np.array_equal(decoded(FAST, Turbo(), length, llrs[::-1][:20]).estimate.data, together[::-1][:20])


@pytest.mark.parametrize("decoder", [FAST, TurboLogMAP()], ids=lambda decoder: decoder.name)
def test_a_prior_helps_and_stays_out_of_its_own_extrinsic_value(decoder):
    bits, llrs = noisy(Turbo(), 512, -0.5, 16)
    prior = 2 * (1 - 2.0 * bits) + np.random.default_rng(0).normal(0, 2, bits.shape)
    assert failures(decoder, Turbo(), bits, llrs).mean() > 0.8
    assert np.array_equal(decoded(decoder, Turbo(), 512, llrs, prior).estimate.data < 0, bits)
    assert not decoded(decoder, Turbo(), 512, 0 * llrs, prior).extrinsic.data[:, 8:-8].any()


def test_iterating_with_a_source_decoder_gains():
    def errors(iterations):
        stages = [{"use": "flc", "decoder": {"use": "forward_backward", "model": "original"}}, "turbo"]
        chain = sb.Chain(stages=stages, channel={"use": "awgn", "esn0_db": -6.5}, iterations=iterations)
        symbols = sb.Symbols(np.repeat(np.random.default_rng(0).integers(4, size=100), 10), alphabet=4)
        return chain.transmit(symbols, trials=8).score("ser")

    assert errors(5) < errors(1) / 10


@pytest.mark.parametrize("block_crc", [True, False])
@pytest.mark.parametrize(("on_failure", "marked"), [("keep", []), ("erase", [1]), ("stop", [1, 2])])
def test_a_failed_block_is_marked_on_request(on_failure, marked, block_crc):
    code, size = Turbo(block=512, block_crc=block_crc), 512 - 24 * block_crc
    _, llrs = noisy(code, 3 * size, 3, 2)
    llrs[0, 1548:3096] = np.random.default_rng(0).normal(size=1548)
    lost = decoded(TurboMaxLog(on_failure=on_failure), code, 3 * size, llrs).estimate.lost
    expected = np.repeat([np.isin(range(3), marked), [False] * 3], size, axis=1)
    assert np.array_equal(np.zeros_like(expected) if lost is None else lost, expected)


def test_repeated_bits_are_fed_back_what_their_other_copies_say():
    code = Turbo(n=2 * 132)
    _, llrs = noisy(code, 40, 0, 1)
    back = decoded(FAST, code, 40, llrs, feedback=True).feedback.data + llrs
    assert back[:, :132] == pytest.approx(back[:, 132:], abs=1e-3)


def test_thousands_of_faint_copies_add_up():
    bits, llrs = noisy(Turbo(n=500_000), 40, 7, 2)
    assert np.mean(np.abs(llrs)) < 0.1 and not failures(FAST, Turbo(n=500_000), bits, llrs).any()


def test_a_description_that_is_no_turbo_code_is_refused():
    trellis, block = Turbo().trellis, sb.TurboBlock([1, 0], [0, 1, 2])
    with pytest.raises(sb.ConfigError, match="each number from 0 to 1"):
        sb.TurboBlock([1, 1], [0])
    with pytest.raises(sb.ConfigError, match="places from 0 to 17"):
        sb.ParallelConcatenation(trellis, ((replace(block, sent=[18]), 1),))
    with pytest.raises(sb.ConfigError, match="gives that bit"):
        sb.ParallelConcatenation(sb.Stage.from_config("convolutional").trellis, ((block, 1),))
