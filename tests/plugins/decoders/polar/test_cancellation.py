"""The fast decoders against plain ones that go bit by bit, and against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import softbit as sb
from softbit.plugins.fec import CRC, NRPolar, Polar


def plain_list(llrs, metrics, frozen, paths):
    """Return the survivors' words, their metrics, and which row of `llrs` each came from."""
    if len(frozen) == 1:
        llr, rows = llrs[:, 0], np.arange(len(llrs))
        if frozen[0]:
            return np.zeros((len(rows), 1), int), metrics + np.maximum(-llr, 0), rows
        both = np.concatenate([metrics + np.maximum(-llr, 0), metrics + np.maximum(llr, 0)])
        kept = np.argsort(both)[:paths]
        return (kept // len(rows))[:, None], both[kept], kept % len(rows)
    (a, b), half = np.hsplit(llrs, 2), len(frozen) // 2
    left, metrics, first = plain_list(np.sign(a * b) * np.minimum(abs(a), abs(b)), metrics, frozen[:half], paths)
    right, metrics, second = plain_list(b[first] + (1 - 2 * left) * a[first], metrics, frozen[half:], paths)
    return np.hstack([left[second] ^ right, right]), metrics, first[second]


def encoded(stages, messages):
    return sb.Chain(stages=stages).encode(sb.Bits(messages)).wire.data


def decoded(stages, length, llrs):
    return sb.Chain(stages=stages).receiver_for(sb.Bits.layout_of(length)).decode(sb.LLRs(llrs)).estimate


def noisy(stages, length, frames, ebn0_db, seed=0):
    rng = np.random.default_rng(seed)
    messages = rng.integers(0, 2, (frames, length), np.uint8)
    words = encoded(stages, messages)
    mean = 4 * length / words.shape[1] * 10 ** (ebn0_db / 10)
    return messages, (1 - 2.0 * words) * mean + np.sqrt(2 * mean) * rng.standard_normal(words.shape, np.float32)


@settings(max_examples=60)
@given(st.integers(0, 7), st.sampled_from([1, 2, 5, 8, 12, 32]), st.floats(0, 2), st.integers(0, 2**32))
def test_any_frozen_set_decodes_as_it_does_bit_by_bit(power, paths, disorder, seed):
    rng, n = np.random.default_rng(seed), 1 << power
    ranks = np.argsort(np.bitwise_count(np.arange(n)) + disorder * rng.standard_normal(n))
    frozen = ranks[: rng.integers(n)]
    code = Polar(n=n, frozen=frozen.tolist(), decoder="sc" if paths == 1 else {"use": "scl", "paths": paths})
    llrs = rng.standard_normal((19 if paths == 1 else 11, n), np.float32)
    words = encoded([code], decoded([code], n - len(frozen), llrs).data)
    for word, llr in zip(words, llrs.astype(float), strict=True):
        survivors, metrics, _ = plain_list(llr[None], np.zeros(1), np.isin(np.arange(n), frozen), paths)
        assert word.tolist() == survivors[metrics.argmin()].tolist()


@pytest.mark.parametrize("paths", [4, 8, 16])
@pytest.mark.parametrize("outer", [False, True])
def test_the_crc_picks_the_best_survivor_that_passes(paths, outer):
    keys = {"n": 64, "frozen": np.flatnonzero(np.bitwise_count(np.arange(64)) < 3).tolist(), "systematic": True}
    code = Polar(**keys, crc=None if outer else "crc4", decoder={"use": "scl", "paths": paths, "adaptive": False})
    stages, frozen = [CRC(polynomial="crc4")] * outer + [code], np.isin(np.arange(64), keys["frozen"])
    _, llrs = noisy(stages, 38, 40, 0)
    estimate, chosen = decoded(stages, 38, llrs), []
    for bits, lost, llr in zip(estimate.data, estimate.lost, llrs, strict=True):
        survivors, metrics, _ = plain_list(llr[None], np.zeros(1), frozen, paths)
        carried = survivors[np.argsort(metrics)][:, ~frozen]
        passing = (encoded([CRC(polynomial="crc4")], carried[:, :38]) == carried).all(axis=1)
        assert bits.tolist() == carried[passing.argmax(), :38].tolist() and lost.all() == (not passing.any())
        chosen.append(passing.argmax())
    assert max(chosen) > 1


@pytest.mark.parametrize("n", [5, 13, 18, 23, 35, 50])
def test_a_list_of_all_words_is_maximum_likelihood_whatever_is_shortened_punctured_or_repeated(n):
    stages = [Polar(n=n, decoder={"use": "scl", "paths": 32})]
    messages = np.array(list(itertools.product([0, 1], repeat=5)))
    llrs = np.random.default_rng(n).standard_normal((50, n))
    best = (llrs @ (1 - 2.0 * encoded(stages, messages)).T).argmax(axis=1)
    assert np.array_equal(decoded(stages, 5, llrs).data, messages[best])


@pytest.mark.parametrize("decoder", ["sc", "scl"])
def test_the_scale_of_the_llrs_changes_nothing(decoder):
    stages = [Polar(n=200, decoder=decoder)]
    messages, llrs = noisy(stages, 100, 100, 1)
    usual = decoded(stages, 100, llrs).data
    assert (usual != messages).any()
    for scale in (2.0**-70, 2.0**-10, 2.0**24):
        assert np.array_equal(decoded(stages, 100, llrs * scale).data, usual)


@pytest.mark.parametrize("code", [Polar(n=128, decoder="sc"), Polar(n=128), NRPolar(n=128)], ids=["sc", "scl", "nr"])
@pytest.mark.parametrize("erased", [0.4, 0.8])
def test_erasures_are_marked_and_do_not_favour_the_zero_word(code, erased):
    rng, rates = np.random.default_rng(0), []
    arrived = rng.random((400, 128)) >= erased
    for messages in (np.zeros((400, 64), int), rng.integers(0, 2, (400, 64))):
        estimate = decoded([code], 64, (9 - 18.0 * encoded([code], messages)) * arrived)
        wrong, lost = (estimate.data != messages).any(axis=1), estimate.lost.any(axis=1)
        rates.append(wrong.mean())
        assert (wrong & ~lost).mean() <= (0 if code.decoder.name == "sc" else 0.05) and lost.all() == (erased > 0.5)
    assert rates[0] == pytest.approx(rates[1], abs=0.06)


@pytest.mark.parametrize(
    ("stages", "length", "ebn0_db", "published"),
    [
        ([Polar(n=1024, decoder="sc")], 512, 2.0, 0.102),
        ([Polar(n=1024, decoder="sc")], 512, 2.6, 9.53e-3),
        ([CRC(polynomial="crc32"), Polar(n=2048)], 1024, 1.3, 0.105),
        ([Polar(n=2048, crc="crc32")], 1024, 1.7, 8.73e-3),
    ],
)
def test_aff3cts_reference_error_rates_are_met(stages, length, ebn0_db, published):
    messages, llrs = noisy(stages, length, frames := round(40 / published), ebn0_db)
    errors = (decoded(stages, length, llrs).data != messages).any(axis=1).sum()
    assert errors > 10 and stats.binomtest(errors, frames, published, "greater").pvalue > 0.01


@pytest.mark.parametrize("place", [0, 77, -1])
def test_a_coders_shortcut_decides_as_the_receiver_does_and_leaves_odd_llrs_to_it(place, monkeypatch):
    stages = [Polar(n=101, k=50, decoder="sc")]
    llrs, coder = noisy(stages, 149, 11, 0)[1], sb.Coder(stages)
    usual = decoded(stages, 149, llrs).data
    with monkeypatch.context() as patched:
        patched.setattr(type(stages[0].decoder), "decode", None)
        assert np.array_equal(coder.decode(llrs, length=149), usual)
    for value in (1e30, -np.inf):
        llrs[9:, place], llrs[9:, place + 1] = value, -value
        assert np.array_equal(coder.decode(llrs, length=149), decoded(stages, 149, llrs).data)
    llrs[9:, [place, place + 1]] = 1
    llrs[10, place] = np.nan
    with pytest.raises(sb.InputError, match="numbers"):
        coder.decode(llrs, length=149)


def test_adapting_the_list_loses_no_frame():
    def errors(**keys):
        stages = [Polar(n=256, crc="crc24", decoder={"use": "scl", **keys})]
        messages, llrs = noisy(stages, 100, 300, 1.5)
        return (decoded(stages, 100, llrs).data != messages).any(axis=1)

    adaptive, fixed = errors(paths=32), errors(paths=32, adaptive=False)
    assert not (adaptive & ~fixed).any() and 0 < fixed.sum() < errors(paths=8).sum() < errors(paths=1).sum()


def test_a_strangers_stage_gets_the_decoders_by_describing_its_code():
    class ReedMuller(sb.FECCode):
        """RM(1, 3)."""

        name = "reed_muller"
        offers = (sb.PolarCode,)
        decoder: sb.SoftDecoder

        def plan_stream(self, layout, side):
            block = sb.PolarBlock(8, message=[3, 5, 6, 7], sent=np.arange(8))
            return sb.StreamPlan(layout, sb.Bits.layout_of(8), sb.PolarCode((block,), np.array([0])))

    for decoder in ("sc", "scl"):
        assert decoded([ReedMuller(decoder=decoder)], 4, [-2, -2, 1, -2, 2, 2, 2, 2]).data.tolist() == [[1, 0, 0, 0]]


@pytest.mark.parametrize(
    "keys", [{"size": 6}, {"message": [8]}, {"sent": [-1]}, {"message": [1, 1]}, {"checks": [2], "terms": [1, 1]}]
)
def test_a_description_that_would_lead_a_decoder_astray_is_refused(keys):
    with pytest.raises(sb.ConfigError):
        sb.PolarBlock(**{"size": 8, "message": [5], "sent": [0, 1]} | keys)
