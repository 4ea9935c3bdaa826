"""Encoders against polynomial arithmetic, and distances against published tables and enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.fec.trellis.convolutional import Convolutional
from softbit.plugins.fec.trellis.rcpc import FAMILIES, RCPC
from softbit.plugins.fec.trellis.rcpc_search import search_rcpc_family

bit_lists = st.lists(st.integers(0, 1), min_size=1, max_size=40)


def encode(code, bits, **annotations):
    return code.encode_stream(sb.Bits(np.array(bits, np.uint8), **annotations), sb.Encoding()).data[0]


def text(bits):
    return "".join(map(str, bits))


def taps(generator, length):
    return [int(digit) for digit in f"{int(generator, 8):0{length}b}"]


@pytest.mark.parametrize(
    ("generators", "expected"),
    [(["15", "17"], "11 11 01 11"), (["171", "133"], "11 10 11 11 00 01 11"), ([171, 133], "11 10 11 11 00 01 11")],
)
def test_the_impulse_response(generators, expected):
    assert text(encode(Convolutional(generators=generators), [1])) == expected.replace(" ", "")


@given(bit_lists, st.lists(st.integers(1, 511), min_size=2, max_size=4))
@pytest.mark.filterwarnings("ignore:.*catastrophic")
def test_a_feed_forward_code_is_a_product_of_polynomials(bits, numbers):
    generators, length = [f"{number:o}" for number in numbers], max(numbers).bit_length()
    products = np.array([np.convolve(bits, taps(generator, length)) % 2 for generator in generators]).T
    wrapped = np.zeros((len(bits), len(numbers)), int)
    np.add.at(wrapped, np.arange(len(products)) % len(bits), products)
    for termination, word in (("terminated", products), ("truncated", products[: len(bits)]), ("tail-biting", wrapped)):
        assert text(encode(Convolutional(generators=generators, termination=termination), bits)) == text(
            word.ravel() % 2
        )


@given(bit_lists)
def test_a_recursive_code_is_systematic_and_has_the_words_of_the_feed_forward_one(bits):
    word = encode(Convolutional(generators=["13", "15"], feedback="13"), bits)
    assert text(word[: 2 * len(bits) : 2]) == text(bits)
    assert text(np.convolve(word[::2], taps("15", 4)) % 2) == text(np.convolve(word[1::2], taps("13", 4)) % 2)


def test_a_recursive_code_bites_its_tail_unless_its_feedback_repeats():
    code, bits = Convolutional(generators=["13", "15"], feedback="13", termination="tail_biting"), [1, 0, 0, 1, 1] * 2
    bits[7] = 1
    assert np.array_equal(encode(code, np.roll(bits, 3)), np.roll(encode(code, bits), 6))
    with pytest.raises(sb.ConfigError, match="cannot bite its tail in 14 steps"):
        encode(code, [1] * 14)


@given(bit_lists)
def test_a_code_of_two_inputs_sums_their_products(bits):
    rows, lengths = [["23", "35", "0"], ["0", "5", "13"]], (5, 4)
    inputs = np.array(bits + [0] * (len(bits) % 2)).reshape(-1, 2).T
    expected = np.zeros((inputs.shape[1] + 4, 3), int)
    for stream, row, length in zip(inputs, rows, lengths, strict=True):
        for output, generator in enumerate(row):
            expected[: len(stream) + length - 1, output] += np.convolve(stream, taps(generator, length))
    assert text(encode(Convolutional(generators=rows), bits)) == text(expected.ravel() % 2)


def test_puncturing_drops_the_marked_bits_afresh_in_each_packet():
    bits, plain = [1, 0, 1, 1, 0, 0, 1, 0, 1, 1, 1, 0], Convolutional(termination="truncated")
    punctured = Convolutional(puncturing=["101", [1, 1, 0]], termination="truncated")
    word = encode(punctured, bits)
    assert len(word) == 16
    assert text(word) == text(encode(plain, bits)[np.tile([1, 1, 0, 1, 1, 0], 4) == 1])
    in_packets = encode(punctured, bits, packets=np.array([5, 0, 7]))
    assert text(in_packets) == text(encode(punctured, bits[:5])) + text(encode(punctured, bits[5:]))


def test_the_tail_counts_in_ebn0():
    sent = sb.Chain(stages=["convolutional"], channel={"use": "awgn", "ebn0_db": 3}).encode([1] * 7)
    assert sent.channel_bits == 26
    assert sent.channel.esn0_db == pytest.approx(3 + 10 * np.log10(7 / 26))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generators": ["189", "133"]}, "octal digits"),
        ({"generators": "171"}, "are a list"),
        ({"generators": []}, "1 to 16 generators"),
        ({"generators": ["0", "0"]}, "other than 0"),
        ({"generators": ["1777777", "5"]}, "limit is 14"),
        ({"puncturing": ["00", "00"]}, "sends nothing"),
        ({"puncturing": ["101"]}, "2 rows"),
        ({"puncturing": ["12", "11"]}, "written as"),
        ({"feedback": "7"}, "must have 7 bits"),
        ({"constraint_lengths": 3}, "too short"),
    ],
)
def test_a_bad_code_is_refused(keys, message):
    with pytest.raises(sb.ConfigError, match=message):
        sb.Stage.from_config({"use": "convolutional", **keys})


@pytest.mark.parametrize("keys", [{"generators": ["6", "5"]}, {"generators": ["7", "5"], "puncturing": ["0", "1"]}])
def test_a_catastrophic_code_is_warned_of(keys):
    with pytest.warns(sb.SoftbitWarning, match="catastrophic"):
        code = Convolutional(**keys)
    with pytest.raises(sb.ConfigError, match="catastrophic"):
        code.distance_spectrum()


def test_spectra_equal_the_published_ones():
    # The transfer function of (7,5) is D^5 N / (1 - 2DN).
    spectrum = Convolutional(generators=["7", "5"]).distance_spectrum(5)
    assert (spectrum.free_distance, spectrum.events, spectrum.bit_errors) == (5, (1, 2, 4, 8, 16), (1, 4, 12, 32, 80))
    spectrum = Convolutional().distance_spectrum(5)
    assert (spectrum.free_distance, spectrum.events) == (10, (11, 0, 38, 0, 193))
    assert spectrum.bit_errors == (36, 0, 211, 0, 1404)
    assert Convolutional(generators=["561", "753"]).free_distance == 12
    assert Convolutional(puncturing=["101", "110"]).free_distance == 5


@pytest.mark.parametrize(
    "keys",
    [
        {"generators": ["15", "17"], "puncturing": ["11", "10"]},
        {"generators": ["13", "15"], "feedback": "13"},
        {"generators": [["3", "1", "3"], ["1", "2", "2"]]},
    ],
)
def test_the_free_distance_is_the_least_weight_of_a_word(keys):
    code = Convolutional(**keys)
    messages = sb.Bits(np.array(list(itertools.product((0, 1), repeat=12))[1:]))
    assert code.free_distance == code.encode_stream(messages, sb.Encoding()).data.sum(axis=1).min()


def test_the_dab_family_has_its_known_distances():
    distances = [RCPC(family="dab", rate=rate).free_distance for rate in FAMILIES["dab"].rates]
    assert distances == [3, 4, 5, 6, 6, 7, 8, 10, 10, 10, 10, 11, 11, 12, 13, 14, 14, 15, 15, 16, 16, 17, 17, 19]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_is_nested_and_never_catastrophic(family):
    codes = [RCPC(family=family, rate=rate) for rate in FAMILIES[family].rates]
    assert not any(code.catastrophic for code in codes)
    for higher, lower in itertools.pairwise(code.trellis.puncturing for code in codes):
        assert (lower >= higher).all() and lower.sum() == higher.sum() + 1
    assert codes[-1].trellis.rate == 0.25


def test_the_default_family_has_the_rates_of_boulgouris():
    assert FAMILIES["boulgouris"].rates[:8] == ("16/17", "8/9", "16/19", "8/10", "16/21", "8/11", "16/23", "8/12")
    assert {RCPC(rate=rate).trellis.rate for rate in ("8/12", "2/3", 0.667)} == {2 / 3}
    with pytest.raises(sb.ConfigError, match="Choose from: 16/17, 8/9"):
        sb.Stage.from_config({"use": "rcpc", "rate": "3/4"})


@pytest.mark.filterwarnings("ignore:.*catastrophic")
def test_the_search_finds_the_best_distance_that_any_table_has():
    family = search_rcpc_family(["15", "17", "13"], period=3)
    assert family.rates == ("3/4", "3/5", "3/6", "3/7", "3/8", "3/9")
    tables = [np.isin(np.arange(6), cells).reshape(2, 3) for cells in itertools.combinations(range(6), 4)]
    codes = [Convolutional(generators=["15", "17"], puncturing=table.tolist()) for table in tables]
    best = max(code.free_distance for code in codes if not code.catastrophic)
    assert RCPC(family=family, rate="3/4").free_distance == best


@pytest.mark.slow
def test_the_search_finds_the_shipped_family():
    assert search_rcpc_family(["171", "133", "165", "117"], 16) == FAMILIES["boulgouris"]
