import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.codes.multiplexers.mixed_radix import euclidean
from softbit.plugins.codes.multiplexers.partition import (
    Partition,
    fit_sizes,
    multiplexed_mse,
    multiplexed_ser,
    multiplexed_ser_from_flc,
    multiplexed_ser_linear,
    smooth_numbers,
)

MU = np.array([0.30, 0.43, 0.25, 0.02])
TREE = {"use": "vlc_multiplexed", "code": {"use": "prefix_code", "words": ["10", "0", "110", "111"]}}
FITTED = [
    {"use": "multiplexed", "block": 5},
    {"use": "multiplexed", "word_bits": 14},
    {"use": "multiplexed", "conversion": "primes", "largest_prime": 7, "word_bits": 9},
    {"use": "binary_multiplexed"},
    {"use": "vlc_multiplexed"},
]


def multiplex(config, symbols, low, alphabet=4):
    stage = sb.Stage.from_config(config)
    signal = sb.Signal({"high": sb.Symbols(np.array(symbols, int), alphabet=alphabet), "low": sb.Bits(np.array(low))})
    context = sb.Encoding()
    coded = stage.encode(signal, context)
    plan = stage.plan(signal.layout(), sb.SideReader(context.side.to_bits()))
    return coded, lambda received: stage.decode(received, plan, sb.Decoding())


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"use": "binary_multiplexed", "sizes": [2, 4, 1, 1]}, "000 100 100 110 100 001 011 111"),
        (TREE, "100 010 010 110 010 101 001 111"),
    ],
    ids=["example 1", "example 2"],
)
def test_the_papers_examples(config, expected):
    coded, _ = multiplex(config, [0, 1, 1, 2, 1, 0, 1, 3], [0, 1] * 5)
    assert "".join(map(str, coded["high"].data[0])) == expected.replace(" ", "")
    assert coded["overflow"].size == 0


@pytest.mark.parametrize("config", FITTED)
@given(symbols=st.lists(st.integers(0, 6), max_size=300), low_length=st.integers(0, 3000), seed=st.integers(0, 99))
def test_both_streams_come_back_whether_the_room_is_short_or_ample(config, symbols, low_length, seed):
    rng = np.random.default_rng(seed)
    low = rng.integers(0, 2, low_length)
    coded, decode = multiplex(config, symbols, low, alphabet=7)
    decoded = decode(coded)
    assert decoded["high"].data[0].tolist() == symbols
    assert np.array_equal(decoded["low"].data[0] < 0, low)
    garbage = decode(sb.Signal({name: sb.LLRs(rng.normal(size=(2, s.size))) for name, s in coded.items()}))
    assert (garbage["high"].data.shape, garbage["low"].data.shape) == ((2, len(symbols)), (2, low_length))


@given(st.lists(st.integers(1, 1 << 20), min_size=1, max_size=40), st.integers(0, 99))
def test_euclidean_digits_are_those_of_one_long_integer(radices, seed):
    room = math.prod(radices).bit_length() - 1
    bits = np.random.default_rng(seed).integers(0, 2, room, np.uint8)
    digits = np.zeros(len(radices), np.int64)
    assert euclidean(np.array(radices), digits, bits, 64, True) == room
    value = int("0" + "".join(map(str, bits)), 2)
    for radix, digit in zip(radices, digits, strict=True):
        value, remainder = divmod(value, radix)
        assert digit == remainder


@given(st.lists(st.integers(1, 100), min_size=1, max_size=4))
def test_fitted_sizes_are_the_best_of_all_partitions(weights):
    weights = np.array(weights)
    sizes = fit_sizes(weights, 4, np.arange(1, 17))
    options = np.array(list(itertools.product(range(1, 17), repeat=len(weights))))
    assert sizes.sum() == 16
    assert weights @ np.log(sizes) == pytest.approx((np.log(options[options.sum(axis=1) <= 16]) @ weights).max())


def test_table_1_is_the_fitted_partition():
    assert fit_sizes(MU, 3, np.arange(1, 9)).tolist() == [2, 3, 2, 1]
    assert smooth_numbers(3, 20).tolist() == [1, 2, 3, 4, 6, 8, 9, 12, 16, 18]


@pytest.mark.parametrize(("conversion", "slack"), [("euclidean", 0.003), ("primes", 0.02)])
def test_the_high_priority_rate_approaches_the_entropy(conversion, slack):
    rng = np.random.default_rng(1)
    symbols, low = rng.choice(4, 20_000, p=MU), rng.integers(0, 2, 300_000)
    shares = np.bincount(symbols) / len(symbols)
    excess = []
    for width in (2, 3, 5, 12):
        coded, _ = multiplex({"use": "multiplexed", "conversion": conversion, "word_bits": width}, symbols, low)
        excess.append((coded.size - len(low)) / len(symbols) + shares @ np.log2(shares))
    assert excess == sorted(excess, reverse=True)
    assert 0 <= excess[-1] < slack


def simulate(config, p, count=200_000):
    rng = np.random.default_rng(2)
    symbols = rng.choice(4, count, p=MU)
    coded, decode = multiplex(config, symbols, rng.integers(0, 2, 3 * count))
    flipped = {name: sb.Bits(s.data ^ (rng.random(s.size) < p)) for name, s in coded.items()}
    return symbols, decode(sb.Signal(flipped))["high"].data[0]


def within_interval(samples, expected):
    return abs(samples.mean() - expected) < 2.58 * samples.std() / math.sqrt(len(samples))


@pytest.mark.parametrize("p", [0.01, 0.2])
@pytest.mark.parametrize(("use", "sizes"), [("multiplexed", [2, 3, 2, 1]), ("binary_multiplexed", [2, 4, 1, 1])])
def test_simulation_agrees_with_eq_2(use, sizes, p):
    levels = np.array([-3.0, 0, 1, 5])
    sent, received = simulate({"use": use, "sizes": sizes}, p)
    expected = multiplexed_mse(Partition.in_order(sizes, 3), MU, levels, p)
    assert within_interval((levels[sent] - levels[received]) ** 2, expected)


@pytest.mark.parametrize("p", [0.01, 0.2])
def test_simulation_agrees_with_eq_3(p):
    sent, received = simulate(TREE, p)
    assert within_interval(sent != received, multiplexed_ser([2, 1, 3, 3], MU, p))


def test_eq_4_and_5_are_eq_3_at_low_error_rates():
    exact = multiplexed_ser([2, 1, 3, 3], MU, 1e-4)
    assert multiplexed_ser_linear([2, 1, 3, 3], MU, 1e-4) == pytest.approx(exact, rel=1e-3)
    assert multiplexed_ser_from_flc([2, 1, 3, 3], MU, 1e-4, 2) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"use": "binary_multiplexed", "sizes": [3, 1]}, "class of 3 words"),
        ({"use": "multiplexed", "sizes": [3, 2], "word_bits": 2}, "2 bits give only 4"),
    ],
)
def test_impossible_partitions_are_refused(config, words):
    with pytest.raises(sb.ConfigError, match=words):
        sb.Stage.from_config(config)


def test_classes_in_proportion_to_the_probabilities_cost_the_entropy():
    assert Partition.in_order([4, 2, 1, 1], 3).description_length([0.5, 0.25, 0.125, 0.125]) == 1.75


@pytest.mark.parametrize("form", [multiplexed_ser, multiplexed_ser_linear])
@pytest.mark.parametrize(
    ("shares", "p", "words"),
    [
        ([0.5, 0.5], np.array([0.1, 0.2]), "one bit error rate"),
        ([30, 10], 0.1, "sum to 40"),
        ([1], 0.1, "each of the 2"),
    ],
)
def test_the_closed_forms_refuse_what_they_would_misread(form, shares, p, words):
    with pytest.raises(sb.ConfigError, match=words):
        form([1, 1], shares, p)


def test_a_decoder_inside_the_code_of_a_vlc_multiplexer_is_refused():
    with pytest.raises(sb.ConfigError, match="goes beside it"):
        sb.Stage.from_config({"use": "vlc_multiplexed", "code": {"use": "huffman", "decoder": "vlc_map"}})
