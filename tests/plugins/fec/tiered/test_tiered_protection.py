"""One stream for a range of channels."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.decoders import SumProduct
from softbit.plugins.fec import expected_mse
from softbit.plugins.fec.tiered.allocation import Utility, allocate

PICTURE = pywt.data.camera()[64:256, 128:320]
RATES = (0.002, 0.03, 0.1)


def bsc(p):
    return {"use": "bsc", "p": p}


def link(rates=RATES, bpp=1.5, **keys):
    tiers = {"use": "tiered_protection", "design": [bsc(p) for p in rates]} | keys
    stages = [{"use": "wavelet", "levels": 4}, "pswic", tiers]
    return sb.Chain(stages=stages, channel=bsc(rates[0]), budget={"bpp": bpp}, side_info="sent")


GRACEFUL = link(weights=[12, 1.5, 2])


@cache
def stream():
    return sb.encode(GRACEFUL, PICTURE)


def error(reception):
    return np.mean((reception.estimate.data - PICTURE.astype(float)) ** 2)


@given(st.integers(1, 4), st.integers(1, 9), st.booleans(), st.integers(0, 2**32 - 1))
def test_the_allocation_equals_exhaustive_search(codes, units, concave, seed):
    """Longer blocks carry more than their share, and a curve may have steps, so that no greedy choice would do."""
    rng = np.random.default_rng(seed)
    carried = (np.outer(np.sort(rng.uniform(2, 9, codes)), np.arange(units + 1) ** 1.2) - 4).clip(min=0).astype(int)
    chances, gains = np.sort(rng.random(codes))[::-1], rng.exponential(size=200) ** 3
    values = np.append(0, np.cumsum(np.sort(gains)[::-1] if concave else gains))

    def expectation(shares):
        return -np.diff(chances, append=0) @ values[np.cumsum(carried[range(codes), shares])]

    best = max(expectation(shares) for shares in product(range(units + 1), repeat=codes) if sum(shares) <= units)
    chosen = allocate(carried, chances, Utility(values))
    assert chosen.sum() <= units and expectation(chosen) == pytest.approx(best)


def test_each_design_channel_gets_the_picture_that_was_predicted_and_a_better_one_gets_more():
    sent, errors = GRACEFUL.encode(PICTURE), []
    for number, p in enumerate(RATES):
        result = GRACEFUL.model_copy(update={"channel": sb.Channel.from_config(bsc(p))}).transmit(PICTURE, trials=6)
        assert np.array_equal(result.transmission.wire.data, sent.wire.data)
        errors.append(result.score("mse"))
        assert errors[-1] == pytest.approx(expected_mse(GRACEFUL, sent, number), rel=0.02)
    assert errors[0] < errors[1] < errors[2] < PICTURE.var() / 10
    assert 0.99 < sent.channel_bits / (1.5 * PICTURE.size) <= 1


def test_the_weights_and_the_objective_move_the_budget():
    def worst(**keys):
        return link(**keys).encode(PICTURE).steps[-1].notes["tiers"][0]

    assert worst(weights=[6, 2, 1]) < min(worst(weights=[1, 1, 1]), worst(weights=[6, 2, 1], objective="mse"))


def test_the_receiver_finds_the_noise_by_itself():
    sent = GRACEFUL.encode(PICTURE)
    signs = 1 - 2 * (sent.wire.data ^ (np.random.default_rng(0).random(sent.wire.size) < 0.1)).astype(np.float32)
    errors = [error(GRACEFUL.matched_receiver(sent).decode(sb.LLRs(signs * scale))) for scale in (0.3, 2.2, 30)]
    assert errors == pytest.approx([expected_mse(GRACEFUL, sent, 2)] * 3)


@pytest.mark.parametrize(("p", "tried"), [(0, 3), (0.1, 1)])
def test_no_iteration_is_spent_on_a_hopeless_tier(p, tried, monkeypatch):
    arrived, calls, decode = sb.corrupt(stream(), bsc(p)), [], SumProduct.decode
    monkeypatch.setattr(SumProduct, "decode", lambda *arguments: calls.append(1) or decode(*arguments))
    assert bool(sb.decode(GRACEFUL, arrived).losses) == (tried < 3) and len(calls) == tried


def test_a_cut_stream_gives_the_picture_so_far_and_padding_changes_nothing():
    whole = stream()
    cuts = [sb.decode(GRACEFUL, whole[: int(share * len(whole))]) for share in (0.1, 0.7)]
    padded = sb.decode(GRACEFUL, whole + np.random.default_rng(0).bytes(3000))
    assert all(cut.losses for cut in cuts) and not padded.losses
    assert error(cuts[0]) > error(cuts[1]) > error(padded) == error(sb.decode(GRACEFUL, whole))


@given(st.integers(0, 7000), st.sampled_from([0, 1, 300, 7000]), st.sampled_from([None, 0, 255]))
def test_any_stretch_of_noise_gives_a_picture_or_one_message(start, length, fill):
    noise = np.random.default_rng(start).bytes(length) if fill is None else bytes([fill]) * length
    try:
        reception = sb.decode(GRACEFUL, stream()[:start] + noise + stream()[start + length :])
    except sb.StreamError:
        assert start < 250
    else:
        assert error(reception) <= np.mean((PICTURE - 128.0) ** 2)


def test_a_code_without_parity_checks_serves_too():
    chain = link(rates=(0.01,), code="convolutional")
    result = chain.transmit(PICTURE, trials=2)
    assert result.score("mse") == pytest.approx(expected_mse(chain, result.transmission))


def test_protection_takes_a_range_of_channels_as_well():
    def psnrs(*rates):
        codes = [{"use": "rcpc", "rate": rate} for rate in ("8/10", "8/16", "8/32")]
        keys = {"use": "protection", "codes": codes, "packet": 200, "effort": 1 << 17}
        chains = [link(rates, **keys).model_copy(update={"channel": sb.Channel.from_config(bsc(p))}) for p in (0, 0.05)]
        return [chain.transmit(PICTURE, trials=4).score("psnr") for chain in chains]

    good, both, bad = psnrs(0.001), psnrs(0.001, 0.05), psnrs(0.05)
    assert good[0] > both[0] > bad[0] and both[1] > good[1] + 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"weights": [1]}, "one for each of the 3"), ({"code": "huffman"}, "must turn bits into bits")],
)
def test_faults_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        link(**keys)


@pytest.mark.parametrize(("worst", "copies"), [(0.1, 1), (0.12, 2), (0.18, 2), (0.25, 4), (0.3, 8)])
def test_the_header_survives_the_worst_channel_and_a_receiver_need_not_know_which_that_is(worst, copies):
    sent = (chain := link((0.01, worst))).encode(PICTURE)
    header, noise = sb.Bits(sent.wire.data[:, : sent.side_bits]).take([0] * 200), sb.Randomness(1, range(200))
    contents = GRACEFUL.sent_header.read(sb.Channel.from_config(bsc(worst)).carry(header, noise))
    assert [getattr(content, "copies", 0) for content in contents].count(copies) >= 199
    assert sent.channel_bits <= 1.5 * PICTURE.size
    arrived = sb.corrupt(bytes(7) + sb.encode(chain, PICTURE), bsc(worst))
    assert error(sb.decode(GRACEFUL, arrived)) < PICTURE.var() / 4
