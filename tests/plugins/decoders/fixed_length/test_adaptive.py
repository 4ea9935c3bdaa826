from itertools import product

import numpy as np
import pytest
from scipy import stats

import softbit as sb
from softbit.plugins._parts.scans import turn_rows
from softbit.plugins.decoders.fixed_length import patches
from softbit.plugins.decoders.fixed_length.adaptive_2d import readings, reestimated, reweighted
from softbit.plugins.decoders.fixed_length.markov_grid import MarkovGrid
from softbit.plugins.decoders.fixed_length.patches import WINDOW, PatchPrior
from softbit.plugins.decoders.source_models.counts import Counts, normalised
from softbit.plugins.sources.images import sample


def ramp(shape, alphabet, meander=False):
    rng = np.random.default_rng(0)
    values = np.indices(shape).sum(axis=0) * alphabet / sum(shape) + rng.normal(0, 1, shape)
    data = values.clip(0, alphabet - 1).astype(int)[None]
    levels = np.arange(float(alphabet))
    return sb.Symbols(turn_rows(data) if meander else data, alphabet=alphabet, levels=levels, meander=meander)


def prior_of(stream):
    return PatchPrior.of(Counts.of([stream], stream.alphabet).statistics(stream, 0.01), stream)


def chain(decoder, esn0_db, before=(), **keys):
    stages = [*before, {"use": "flc", "decoder": decoder}]
    return sb.Chain.from_config({"stages": stages, "channel": {"use": "awgn", "esn0_db": esn0_db}, **keys})


@pytest.mark.parametrize("meander", [False, True])
def test_the_patch_prediction_against_linear_algebra(meander):
    height, width = 9, 8  # more symbols than the kernel has lanes
    prior, rng = prior_of(ramp((height, width), 12, meander)), np.random.default_rng(1)
    values, variances = rng.normal(0, 2, height * width), rng.uniform(0.1, 9, height * width)
    found = prior.predict(values, variances)

    def place(y, x):
        return y * width + (width - 1 - x if meander and y % 2 else x)

    for y, x in [(0, 0), (1, 0), (1, 7), (4, 4), (5, 1), (8, 6)]:
        seen = [i for i, (dy, dx) in enumerate(WINDOW) if 0 <= y + dy < height and 0 <= x + dx < width]
        at = [place(y + dy, x + dx) for dy, dx in WINDOW[seen]]
        weights, masses = [], []
        for share, covariance in zip(prior.shares, prior.covariances, strict=True):
            noisy, cross = covariance[np.ix_(seen, seen)] + np.diag(variances[at]), covariance[-1, seen]
            mean, explained = cross @ np.linalg.solve(noisy, np.column_stack([values[at], cross]))
            law = stats.t(6, mean, patches.SPREAD * np.sqrt(covariance[-1, -1] - explained))
            weights.append(share * stats.multivariate_normal(cov=noisy).pdf(values[at]) ** patches.TEMPER)
            masses.append(np.diff(law.cdf([-np.inf, *prior.thresholds, np.inf])))
        np.testing.assert_allclose(found[place(y, x)], np.average(masses, 0, weights), atol=2e-5)


@pytest.mark.parametrize(("across", "down"), list(product([-1, -0.4, 0, 0.9, 1], repeat=2)))
def test_the_patch_covariances_are_positive_definite_for_any_correlations(across, down):
    def table(correlation):
        return abs(correlation) * np.eye(512)[:: -1 if correlation < 0 else 1]

    layout = sb.Symbols.layout_of(3, 3, alphabet=512, levels=np.arange(512.0))
    statistics = sb.Statistics(np.full(512, 1 / 512), table(across), *[table(down)] * 2)
    assert np.linalg.eigvalsh(PatchPrior.of(statistics, layout).covariances).min() > 0


def test_a_gaussian_likelihood_is_read_as_itself():
    levels = np.arange(-300.0, 300)
    predicted, evidence = stats.norm.pdf(levels, [[-40], [25]], 30), stats.norm.pdf(levels, 10, [[12], [20]])
    values, variances = readings(predicted, evidence, levels)
    np.testing.assert_allclose(values, 10, atol=0.05)
    np.testing.assert_allclose(variances, [144, 400], rtol=0.01)


def test_reweighting_finds_the_levels_that_a_frame_uses():
    rng, used = np.random.default_rng(2), np.array([0.5, 0, 0.1, 0.4])
    noisy = rng.choice(4, 20_000, p=used) + rng.normal(0, 0.35, 20_000)
    evidence = normalised(stats.norm.pdf(noisy[:, None], np.arange(4), 0.35)).astype(np.float32)
    np.testing.assert_allclose(reweighted(np.full_like(evidence, 0.25), evidence)[0], used, atol=0.02)


def test_expectation_maximisation_finds_the_transitions_under_the_noise():
    truth, rng = np.array([[0.9, 0.1, 0], [0.05, 0.8, 0.15], [0.3, 0, 0.7]]), np.random.default_rng(3)
    source = sb.Source.from_config({"use": "markov", "transitions": truth.tolist(), "length": 20_000})
    sent = source.draw(sb.Randomness(0))
    noisy = sent.data[0] + rng.normal(0, 0.4, sent.size)
    evidence = normalised(stats.norm.pdf(noisy[:, None], np.arange(3), 0.4)).astype(np.float32)
    grid = flat = MarkovGrid.of(sb.Statistics(np.full(3, 1 / 3), np.full((3, 3), 1 / 3)), sent)
    for _ in range(20):
        grid = reestimated(grid, evidence, flat)
    np.testing.assert_allclose(grid.pairs[0], truth, atol=0.03)


def test_without_rounds_it_is_equation_5():
    stream = ramp((12, 10), 8, meander=True)
    idle = {"use": "adaptive_2d", "em_iterations": 0, "patch_iterations": 0}
    own, paper = (chain(d, -2).transmit(stream, training=[stream]).reception.signals[0] for d in (idle, "markov_2d"))
    np.testing.assert_array_equal(own.only.data, paper.only.data)


@pytest.mark.parametrize(("name", "esn0_db"), [("camera", -6), ("ascent", -3), ("aero", 0)])
def test_it_beats_the_trained_decoder_on_the_same_bits(name, esn0_db):
    before = ["wavelet", {"use": "quantizer", "allocation": "bits"}, "meander"]
    own, paper = (
        chain(decoder, esn0_db, before, budget={"bpp": 0.36}).transmit(sample(name))
        for decoder in ("adaptive_2d", "markov_2d")
    )
    np.testing.assert_array_equal(own.received.data, paper.received.data)
    np.testing.assert_array_equal(own.transmission.briefing.side, paper.transmission.briefing.side)
    assert not own.transmission.briefing.oracles
    assert own.score("psnr") > paper.score("psnr") + 0.5


def test_a_stream_unlike_a_picture_keeps_its_markov_prediction():
    # Each symbol is a fixed function of the last, far from it in value: only the tables can tell.
    rng, data = np.random.default_rng(4), [0]
    for jump in rng.random(3999) < 0.1:
        data.append(rng.integers(16) if jump else (5 * data[-1] + 3) % 16)
    stream = sb.Symbols(data, alphabet=16, levels=np.arange(16.0))
    own, paper = (chain(d, -3).transmit(stream, training=[stream]).score("ser") for d in ("adaptive_2d", "markov_2d"))
    assert own < 1.05 * paper


@pytest.mark.parametrize("decoder", ["markov_2d", "adaptive_2d"])
def test_iterating_with_a_channel_decoder_gains(decoder):
    picture = sb.Image.of(sample("camera").data[0, ::2, ::2])
    stages = [
        *("wavelet", {"use": "quantizer", "allocation": "bits"}, "meander", {"use": "flc", "decoder": decoder}),
        "random_interleaver",
        {"use": "convolutional", "generators": ["7", "5"], "decoder": "bcjr"},
    ]
    config = {"stages": stages, "channel": {"use": "awgn", "esn0_db": -4}, "budget": {"bpp": 0.72}}
    once, thrice = (sb.Chain.from_config(config | {"iterations": n}).transmit(picture).score("psnr") for n in (1, 3))
    assert thrice > once + 0.5
