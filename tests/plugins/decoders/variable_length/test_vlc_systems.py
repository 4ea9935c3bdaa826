"""The systems of Park and Miller, from end to end."""

import itertools

import numpy as np
import pytest

from softbit import Chain, Image, Samples, Symbols
from softbit.plugins.decoders.source_models.counts import Counts
from softbit.plugins.sources.images import sample
from softbit.studies import Study


def small(name):
    return Image.of(sample(name).data[0, ::4, ::4])


def system(name, p, **changes):
    return Study.load("vlc-map", {"channel.p": p, **changes}).chain(name)


def snr(name, p, **changes):
    return system(name, p, **changes).transmit(small("aero"), trials=4).score("snr")


@pytest.mark.parametrize("name", ["map-nce", "bc", "flc-sammse", pytest.param("bc-bce", marks=pytest.mark.slow)])
def test_each_system_is_near_three_bits_on_smooth_and_busy_pictures_and_needs_no_oracle(name):
    chain = system(name, 0)
    assert not chain.uses_oracle()
    for picture in (small("camera"), Image.of(sample("aero").data[0, :128, :128])):
        assert 2.8 < chain.encode(picture).channel_bits / picture.pixels <= 3.05


@pytest.mark.parametrize("p", [0.01, pytest.param(0.05, marks=pytest.mark.slow)])
def test_the_decoders_rank_as_in_the_paper(p):
    exact, bit, modified, symbol = (snr(name, p) for name in ("map-nce", "bc-nce", "msc-nce", "sc-nce"))
    assert exact > bit > symbol and modified > symbol


@pytest.mark.slow
def test_the_outer_decoder_is_told_the_error_rate_that_the_viterbi_decoder_leaves():
    chain = system("bc-bce", 0.02)
    assert (chain.stages[-1].free_distance, chain.stages[-1].trellis.states) == (3, 4)
    result = chain.transmit(small("aero"), trials=4)
    sent, decoded = result.transmission.steps[-2].signal.only, result.reception.signals[-2].only
    assert decoded.error_rate == pytest.approx(np.mean(decoded.data != sent.data), rel=0.3)


def test_sammse_gives_the_mean_of_all_signals_that_could_have_been_sent():
    p, source = 0.2, Samples([0.0, 3, 4, 9, 7, 1])
    decoder = {"use": "forward_backward", "model": {"use": "original", "smoothing": 0.5}}
    stages = [{"use": "dpcm", "levels": 4, "predictor": 0.5}, {"use": "flc", "decoder": decoder}]
    result = Chain.from_config({"stages": stages, "channel": {"use": "bsc", "p": p}}).transmit(source, seed=1)
    indices = result.transmission.steps[0].signal.only
    model = Counts.of([indices], 4).statistics(indices, 0.5)

    guesses = np.array(list(itertools.product(range(4), repeat=6)))
    flips = (np.stack([guesses >> 1, guesses & 1], -1).reshape(-1, 12) != (result.received.data < 0)).sum(axis=1)
    weights = model.marginal[guesses[:, 0]] * model.following[guesses[:, :-1], guesses[:, 1:]].prod(axis=1)
    signals = source.data.mean() + indices.levels[guesses] @ np.triu(0.5 ** -np.subtract.outer(range(6), range(6)))
    expected = np.average(signals, axis=0, weights=weights * (p / (1 - p)) ** flips)
    assert result.estimate.data[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_posteriors_beat_the_likeliest_sequence_in_squared_error():
    soft = {"stages.huffman.decoder.use": "vlc_forward_backward"}
    assert snr("map-nce", 0.03, **soft) > snr("map-nce", 0.03) + 0.5


@pytest.mark.slow
def test_iterating_with_a_channel_decoder_removes_errors():
    source = Symbols.of(np.repeat(np.random.default_rng(0).geometric(0.3, 1500).clip(max=19), 4), alphabet=200)
    stages = [
        {"use": "huffman", "packet": 32, "decoder": {"use": "vlc_forward_backward", "model": "transmitted"}},
        "random_interleaver",
        {"use": "convolutional", "generators": ["7", "5"], "feedback": "7", "decoder": "bcjr"},
    ]
    config = {"stages": stages, "channel": {"use": "awgn", "esn0_db": -3.5}}
    once, iterated = (Chain.from_config(config | {"iterations": n}).transmit(source).score("ser") for n in (1, 4))
    assert iterated < once / 5
