import numpy as np
import pytest
import pywt

import softbit as sb
from softbit.plugins.codes.cells import Histogram
from softbit.studies import Study

GAUSSIAN = np.random.default_rng(0).normal(size=200_000)
PICTURE = pywt.data.camera()[100:228, 200:328]


def send(source, *stages, **keys):
    return sb.Chain.from_config({"stages": stages, **keys}).transmit(source)


# J. Max, "Quantizing for minimum distortion", tables I and II.
@pytest.mark.parametrize(
    ("kind", "levels", "error"),
    [
        *[("lloyd_max", 2, 0.3634), ("lloyd_max", 4, 0.1175), ("lloyd_max", 8, 0.03454), ("lloyd_max", 16, 0.009497)],
        *[("uniform", 3, 0.1902), ("uniform", 8, 0.03744), ("uniform", 16, 0.01154)],
    ],
)
def test_gaussian_errors_are_those_that_max_published(kind, levels, error):
    result = send(GAUSSIAN, {"use": "quantizer", "kind": kind, "levels": levels})
    assert result.score("mse") == pytest.approx(error, rel=0.015)


def test_a_step_rounds_and_a_dead_zone_widens_the_central_cell():
    values = np.array([-7.0, -1.9, 0.4, 1.1, 2.1, 4.9])
    assert send(values, {"use": "quantizer", "step": 2}).estimate.data.tolist() == [[-6, -2, 0, 2, 2, 4]]
    zoned = send(values[1:], {"use": "quantizer", "kind": "deadzone", "zone": 2, "step": 2})
    assert zoned.estimate.data.tolist() == [[0, 0, 0, 3, 5]]


@pytest.mark.parametrize("kind", ["uniform", "deadzone", "lloyd_max"])
@pytest.mark.parametrize("coder", ["flc", "huffman", "arithmetic"])
def test_a_budget_is_kept_and_nearly_filled_with_the_side_information_in_it(kind, coder):
    low, high = (
        send(PICTURE, "wavelet", {"use": "quantizer", "kind": kind}, coder, budget={"bpp": bpp}) for bpp in (0.5, 2)
    )
    assert 0.9 * 0.5 < low.score("bpp") <= 0.5
    assert 0.9 * 2 < high.score("bpp") <= 2
    assert high.score("psnr") > low.score("psnr") + 4


def test_bits_go_where_the_variance_is():
    bands = send(PICTURE, "wavelet", "quantizer", "flc", budget={"bpp": 1}).transmission.steps[-2].signal
    assert bands["LL3"].alphabet > bands["HL2"].alphabet > bands["HH1"].alphabet


@pytest.mark.parametrize("keys", [{"step": 3}, {"bits": 3}, {"kind": "lloyd_max", "bits": 3}, {}])
def test_a_flat_picture_comes_back(keys):
    flat = np.full((32, 32), 77, np.uint8)
    result = send(flat, "wavelet", {"use": "quantizer", **keys}, "huffman", budget={"bpp": 4})
    assert np.array_equal(result.estimate.data[0], flat)


def test_posteriors_give_their_mean_and_lost_symbols_the_centre():
    stage, context = sb.Stage.from_config({"use": "quantizer", "step": 2}), sb.Encoding()
    signal = sb.Signal({"x": sb.Samples([-2.0, 4.0])})
    stage.encode(signal, context)
    plan = stage.plan(signal.layout(), sb.SideReader(context.side.to_bits()))
    soft = sb.Posteriors.of([[0.5, 0, 0, 0.5], [0, 0, 0.25, 0.75]])
    assert stage.decode(sb.Signal({"x": soft}), plan, sb.Decoding()).only.data.tolist() == [[1, 3.5]]
    hard = sb.Symbols([3, 3], alphabet=4, lost=[True, False])
    assert stage.decode(sb.Signal({"x": hard}), plan, sb.Decoding()).only.data.tolist() == [[0, 4]]


def test_a_quantiser_with_nothing_to_go_by_says_what_to_give():
    with pytest.raises(sb.ConfigError, match=r"quantizer: Give `step`.*budget"):
        send(GAUSSIAN[:10], "quantizer")
    with pytest.raises(sb.ConfigError, match="Use a larger one"):
        send(GAUSSIAN[:10], {"use": "quantizer", "step": 1e-12})


def test_a_budget_holds_across_a_stage_that_only_rearranges_the_symbols():
    assert 1.8 < send(PICTURE, "quantizer", "meander", "huffman", budget={"bpp": 2}).score("bpp") <= 2


@pytest.mark.parametrize("kind", ["uniform", "deadzone", "lloyd_max"])
@pytest.mark.parametrize("offset", [10_000.6, -101_325, 1e6 + 17, 1e11 + 0.3])
def test_an_offset_costs_fitted_levels_next_to_nothing(kind, offset):
    quantizer = {"use": "quantizer", "bits": 3, "kind": kind}
    about_zero, far_off = (send(GAUSSIAN[:5000] + shift, quantizer, "flc").score("mse") for shift in (0, offset))
    assert far_off == pytest.approx(about_zero, rel=0.03)


@pytest.mark.parametrize("first", ["quantizer", "dpcm"])
def test_a_budget_that_leaves_one_level_is_told_of(first):
    with pytest.warns(sb.SoftbitWarning, match=f"{first}: The budget leaves room for one level"):
        send(PICTURE, first, "flc", budget={"bpp": 0.5})
    with sb.collected_notices() as notices:
        send(np.full_like(PICTURE, 77), first, "flc", budget={"bpp": 0.5})
        send(PICTURE, first, "flc", budget={"bpp": 1.5})
    assert not notices


def test_a_random_source_s_training_set_is_fitted_once_for_all_its_trials(monkeypatch):
    fits, best_step = [], Histogram.best_step
    monkeypatch.setattr(Histogram, "best_step", lambda *given: fits.append(1) or best_step(*given))
    stages = [{"use": "quantizer", "levels": 5}, {"use": "flc", "decoder": "markov_1d"}]
    study = Study(source={"use": "gauss_markov", "length": 16_384}, channel="bsc", chains={"a": {"stages": stages}})
    study = study.with_overrides({"channel.p": 0.05, "trials": 6})
    first = study.run(workers=1).rows()
    assert 6 + 16 <= len(fits) < 6 + 2 * 16  # each trial's frame, and the 16 frames of training
    assert study.run(workers=1).rows() == first


@pytest.mark.parametrize("keys", [{"levels": 4}, {"levels": 7}, {"levels": 4, "kind": "lloyd_max"}])
def test_a_training_signal_gets_the_levels_that_it_would_be_sent_with(keys):
    chain = sb.Chain(stages=[{"use": "quantizer", **keys}])
    source, context = sb.Signal({"source": chain.wrap(GAUSSIAN[:500])}), sb.Encoding()
    chain.stages[0].encode(source, context)
    plan = chain.stages[0].plan(source.layout(), sb.Planning(context.side.to_bits()))
    for training in (GAUSSIAN[500:900], GAUSSIAN[500:900] ** 3, GAUSSIAN[500:900]):
        sent = chain.encode(training)
        [expected] = sent.steps[0].signal.values()
        [imitated] = chain.stages[0].imitate(sb.Signal({"source": sent.original}), plan).values()
        assert np.array_equal(imitated.data, expected.data) and np.array_equal(imitated.levels, expected.levels)
