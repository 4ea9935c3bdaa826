import heapq
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.codes.lossless.huffman import huffman_lengths

CODERS = [
    {"use": "flc"},
    {"use": "flc", "mapping": "gray"},
    {"use": "flc", "mapping": "optimised"},
    {"use": "rvlc", "packet": 40},
    {"use": "huffman"},
    {"use": "huffman", "spelling": "tree"},
    {"use": "huffman", "packet": 7},
    {"use": "huffman", "probabilities": [5, 0, 1]},
    {"use": "arithmetic"},
    {"use": "prefix_code", "words": ["1" * n + "0" for n in range(21)]},
]


def chain(*stages):
    return sb.Chain.from_config({"stages": stages})


def symbols(values, alphabet):
    return sb.Symbols(np.array(values, int), alphabet=alphabet)


@pytest.mark.parametrize("coder", CODERS)
@given(values=st.lists(st.integers(0, 20), max_size=200), seed=st.integers(0, 99))
def test_round_trip_and_the_right_count_from_any_bits(coder, values, seed):
    link = chain(coder)
    sent = link.encode(symbols(values, 21))
    receiver = link.receiver(sent.briefing)
    assert receiver.decode(sent.wire).estimate.data[0].tolist() == values
    noise = np.random.default_rng(seed).random((3, sent.wire.size)) < [[0.5], [0], [1]]
    assert receiver.decode(sb.Bits(noise)).estimate.data.shape == (3, len(values))


@pytest.mark.parametrize("coder", CODERS)
def test_what_is_not_marked_lost_is_right(coder):
    values = np.random.default_rng(0).integers(0, 9, 500)
    link = chain(coder)
    sent = link.encode(symbols(values, 9))
    lost = np.arange(sent.wire.size) // 20 == 40
    estimate = link.receiver(sent.briefing).decode(sb.Bits(sent.wire.data ^ lost, lost=lost)).estimate
    assert estimate.lost.any() and not estimate.lost[0, :100].any()
    assert (estimate.data == values)[~estimate.lost].all()


@pytest.mark.parametrize("coder", ["flc", "huffman", "arithmetic"])
def test_a_source_of_one_symbol_costs_no_bits(coder):
    result = chain(coder).transmit(symbols([0] * 50, 1))
    assert result.transmission.wire.size == 0
    assert result.estimate.data.tolist() == [[0] * 50]


def test_words_are_spelt_most_significant_first():
    assert chain("flc").encode(symbols([6, 1], 8)).wire.data.tolist() == [[1, 1, 0, 0, 0, 1]]
    gray = chain({"use": "flc", "mapping": "gray"}).encode(symbols(range(8), 8)).wire.data.reshape(8, 3)
    assert (gray[1:] != gray[:-1]).sum(axis=1).tolist() == [1] * 7


@given(st.lists(st.integers(1, 1000), min_size=2, max_size=25))
def test_huffman_costs_what_merging_the_two_rarest_does(weights):
    heap, cost = sorted(weights), 0
    while len(heap) > 1:
        merged = heapq.heappop(heap) + heapq.heappop(heap)
        heapq.heappush(heap, merged)
        cost += merged
    assert huffman_lengths(weights) @ weights == cost


@given(st.lists(st.integers(1, 1000), min_size=2, max_size=6))
def test_limited_lengths_are_the_best_that_exist(weights):
    codes = [c for c in itertools.product((1, 2, 3), repeat=len(weights)) if sum(2.0**-n for n in c) <= 1]
    lengths = huffman_lengths(weights, 3)
    assert tuple(lengths) in codes
    assert lengths @ weights == min(np.array(codes) @ weights)


def test_probabilities_too_skewed_for_32_bits_still_work():
    coder = {"use": "huffman", "probabilities": [3.0**-n for n in range(60)]}
    assert chain(coder).transmit(symbols(range(60), 60)).estimate.data[0].tolist() == list(range(60))


@pytest.mark.parametrize("shares", [[0.99, 0.007, 0.003], [0.3, 0.43, 0.25, 0.02], 1 / np.arange(1, 257)])
def test_arithmetic_coding_comes_within_one_percent_of_the_entropy(shares):
    values = np.random.default_rng(3).choice(len(shares), 200_000, p=shares / np.sum(shares))
    counts = np.bincount(values)
    entropy = -counts @ np.log2(counts / counts.sum())
    result = chain("arithmetic").transmit(symbols(values, len(shares)))
    assert entropy <= result.transmission.channel_bits < 1.01 * entropy
    assert np.array_equal(result.estimate.data[0], values)


def test_a_bad_prefix_code_or_a_symbol_without_a_word_is_named():
    with pytest.raises(sb.ConfigError, match="'01' begins with '0'"):
        chain({"use": "prefix_code", "words": ["0", "01"]})
    with pytest.raises(sb.InputError, match="symbol 2"):
        chain({"use": "prefix_code", "words": ["0", "1"]}).encode(symbols([0, 2], 3))
