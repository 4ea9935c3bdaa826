import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.codes import FixedLength
from softbit.plugins.codes.lossless.index_assignment import assign_words

OPTIMISED = {"use": "flc", "mapping": "optimised"}


def distortion(words, weights, values, p):
    distances, width = np.bitwise_count(np.bitwise_xor.outer(words, words)), len(words).bit_length() - 1
    return weights @ (p**distances * (1 - p) ** (width - distances) * np.subtract.outer(values, values) ** 2).sum(1)


@given(width=st.integers(1, 4), seed=st.integers(0, 999), p=st.sampled_from([1e-6, 0.01, 0.2]))
def test_no_exchange_improves_the_assignment_and_nor_do_natural_and_gray(width, seed, p):
    rng, natural = np.random.default_rng(seed), np.arange(1 << width)
    source = rng.dirichlet(np.ones(1 << width)), np.sort(rng.normal(size=1 << width)), p
    words = assign_words(*source)
    assert sorted(words) == list(natural)
    rivals = [natural, natural ^ natural >> 1]
    for i, j in itertools.combinations(natural, 2):
        rivals.append(words.copy())
        rivals[-1][[i, j]] = words[[j, i]]
    assert distortion(words, *source) <= min(distortion(rival, *source) for rival in rivals) * (1 + 1e-6)


def test_a_uniform_source_gets_the_error_of_natural_binary_which_is_optimal_for_it():
    words = assign_words(np.ones(32), np.arange(32.0), 0.01)
    assert distortion(words, np.full(32, 1 / 32), np.arange(32.0), 0.01) == pytest.approx(0.01 * (4**5 - 1) / 3)


def test_a_peaked_source_gains_on_the_channel_and_pays_for_its_table():
    source = sb.Samples(np.random.default_rng(0).laplace(size=20_000))

    def result(mapping):
        stages = [{"use": "quantizer", "levels": 14}, {"use": "flc", "mapping": mapping}]
        return sb.Chain(stages=stages, channel={"use": "bsc", "p": 0.02}).transmit(source, trials=2)

    natural, gray, optimised = map(result, ("natural", "gray", "optimised"))
    assert optimised.score("snr") > max(natural.score("snr") + 1, gray.score("snr"))
    assert optimised.transmission.channel_bits - natural.transmission.channel_bits == 14 * 4


def test_only_the_optimised_mapping_gives_up_batches_and_it_keeps_a_budget():
    assert sb.Chain(stages=["flc"]).encodes_batches and not sb.Chain(stages=[OPTIMISED]).encodes_batches
    chain = sb.Chain(stages=[{"use": "quantizer", "allocation": "bits"}, OPTIMISED], budget={"bpp": 4.1})
    assert 300 < chain.encode(sb.Samples(np.arange(100.0))).channel_bits <= 410


def test_a_table_that_repeats_a_word_is_refused():
    with pytest.raises(sb.StreamError, match="same word"):
        FixedLength(mapping="optimised").plan_stream(sb.Symbols.layout_of(5, alphabet=3), sb.SideReader([0] * 6))
