import numpy as np
import pytest
from scipy.signal import lfilter

from softbit import Chain, ConfigError, Decoding, Image, Posteriors, Samples, SideReader, Signal, Stage
from softbit.plugins.sources.images import sample

SIGNAL = Samples(40 + lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=8000)))
PICTURE = Image.of(sample("camera").data[0, 100:164, 200:280])


def sent(source, **keys):
    return Chain.from_config({"stages": [{"use": "dpcm", **keys}]}).transmit(source)


def planned(source, **keys):
    stage, transmission = Stage.from_config({"use": "dpcm", **keys}), sent(source, **keys).transmission
    return stage, stage.plan(Signal({"s": source.layout()}), SideReader(transmission.briefing.side))


@pytest.mark.parametrize("taps", [[0.8], [1.0], [1.2, -0.4]])
def test_the_loop_is_closed_around_the_decoded_samples(taps):
    result = sent(SIGNAL, levels=5, predictor=taps)
    coded = result.transmission.steps[0].signal.only
    mean, decoded, indices = float(np.float32(SIGNAL.data.mean())), [], []
    for value in SIGNAL.data[0] - mean:
        prediction = sum(tap * decoded[max(len(decoded) - 1 - i, 0)] for i, tap in enumerate(taps)) if decoded else 0
        indices.append(np.abs(coded.levels - (value - prediction)).argmin())
        decoded.append(prediction + coded.levels[indices[-1]])
    assert np.array_equal(coded.data[0], indices)
    assert result.estimate.data[0] == pytest.approx(np.array(decoded) + mean)


def test_the_error_is_that_of_a_lloyd_max_quantiser_on_the_innovations():
    # Max's 8 levels leave 0.03454 of a Gaussian's variance, which here is 1 + 0.9**2 times the error itself.
    assert sent(SIGNAL, levels=8).score("mse") == pytest.approx(0.03454 / (1 - 0.81 * 0.03454), rel=0.05)


def test_the_row_above_helps_where_rows_are_alike():
    field = lfilter([1], [1, -0.9], lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=(90, 90))), axis=0)
    assert sent(Samples.of(field), vertical=0.9).score("mse") < sent(Samples.of(field)).score("mse") / 3


def test_posteriors_give_the_mean_of_the_decoded_signals():
    source = Samples.of(SIGNAL.data[0, :60].reshape(6, 10))
    stage, plan = planned(source, levels=4, vertical=0.5)
    guesses = np.random.default_rng(2).integers(4, size=(7, 6, 10))

    def decoded(stream):
        return stage.decode(Signal({"s": stream}), plan, Decoding()).only.data

    mean = decoded(plan.coded.only.with_data(guesses)).mean(axis=0)
    assert decoded(Posteriors.of(np.eye(4)[guesses].mean(axis=0)))[0] == pytest.approx(mean)


def test_training_keeps_the_predictor_and_fits_the_scale():
    stage, plan = planned(SIGNAL, levels=6)
    white = Samples(100 * np.random.default_rng(3).normal(size=8000))
    imitated = stage.imitate(Signal({"s": white}), plan).only
    residuals = imitated.levels[imitated.data[0]]
    assert imitated.alphabet == 6 and residuals.std() > 100
    assert np.corrcoef(residuals[1:], residuals[:-1])[0, 1] == pytest.approx(-0.9 / 1.81, abs=0.06)


@pytest.mark.parametrize("kind", ["lloyd_max", "uniform"])
@pytest.mark.parametrize(
    "source",
    [
        Samples(np.zeros(0)),
        Image.of(np.full((1, 1), 9)),
        Image.of(np.full((3, 5, 3), 200)),
        Image.of(np.array([[0], [65535], [7]], np.uint16)),
        PICTURE,
    ],
    ids=repr,
)
def test_fine_cells_give_the_source_back(source, kind):
    estimate = sent(source, levels=3000, kind=kind).estimate
    assert estimate.data == pytest.approx(source.data.astype(float), abs=getattr(source, "peak", 0) / 255)


def test_one_level_gives_about_the_mean():
    assert sent(SIGNAL, levels=1).score("mse") == pytest.approx(SIGNAL.data.var(), rel=0.05)


@pytest.mark.parametrize("predictor", [1.01, [1.0, 0.5], -2])
def test_an_unstable_predictor_is_refused(predictor):
    with pytest.raises(ConfigError, match="unstable"):
        sent(SIGNAL, predictor=predictor)


def test_complex_samples_are_refused():
    with pytest.raises(ConfigError, match="Complex"):
        sent(Samples([1j, 2]))


def filled(bpp, *later, source=PICTURE, **keys):
    return Chain.from_config({"stages": [{"use": "dpcm", **keys}, *later], "budget": {"bpp": bpp}}).transmit(source)


@pytest.mark.parametrize("later", [["flc"], ["huffman"], ["nce", "huffman"]], ids="-".join)
def test_no_number_of_levels_fills_a_budget_better_than_the_design_that_is_found(later):
    given = [filled(99, *later, levels=levels) for levels in range(13, 1, -1)]
    for bpp in (2.3, 2.6):
        best = max((result for result in given if result.score("bpp") <= bpp), key=lambda result: result.score("bpp"))
        found = filled(bpp, *later)
        assert best.score("bpp") < found.score("bpp") <= bpp
        assert found.score("mse") <= best.score("mse")


def test_a_source_that_cannot_use_its_budget_gets_few_levels():
    flat = Image.of(np.full((64, 64), 9))
    result = filled(3, "huffman", source=flat)
    assert result.transmission.steps[1].signal.only.alphabet <= 64
    assert np.array_equal(result.estimate.data, flat.data)
