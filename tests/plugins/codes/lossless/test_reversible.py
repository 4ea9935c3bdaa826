import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.codes import Reversible
from softbit.plugins.codes.lossless.huffman import huffman_lengths, write_lengths
from softbit.plugins.codes.lossless.reversible import fix_free_lengths

PALINDROMES = ["00", "11", "010", "101", "0110"]


def fix_free(words):
    return not any(b.startswith(a) or b.endswith(a) for a, b in itertools.permutations(words, 2))


@given(counts=st.lists(st.integers(1, 300), min_size=2, max_size=40), limit=st.sampled_from([6, 16]))
def test_a_fitted_code_is_fix_free_and_no_longer_than_fixed_length_words(counts, limit):
    stream = sb.Symbols(np.repeat(np.arange(len(counts)), counts), alphabet=len(counts) + 1)
    coder, side = Reversible(max_length=limit), sb.SideWriter()
    coder.design(stream, side)
    code = coder.codebook(stream.layout(), sb.SideReader(side.to_bits()))
    assert fix_free([f"{w:0{n}b}" for w, n in zip(code.words, code.lengths, strict=True)])
    assert sorted(code.symbols) == list(range(len(counts))) and code.lengths.max() <= limit
    assert np.array(counts)[code.symbols] @ code.lengths <= stream.size * (len(counts) - 1).bit_length()


@pytest.mark.parametrize("weights", [[9, 3, 2, 1], [5, 4, 4, 3], [20, 1, 1, 1], [7, 6, 1, 1]])
def test_small_codes_are_the_shortest_of_all_fix_free_codes(weights):
    strings = ["".join(bits) for n in range(1, 5) for bits in itertools.product("01", repeat=n)]
    best = min(np.dot(weights, [*map(len, code)]) for code in itertools.combinations(strings, 4) if fix_free(code))
    assert fix_free_lengths(np.array(weights), 4) @ weights == best


@pytest.mark.parametrize("weights", [1 / np.arange(1, 27), 0.5 ** np.arange(30), 1 / np.arange(1, 500)])
def test_the_price_of_reversibility_is_a_few_percent(weights):
    assert 1 <= (fix_free_lengths(weights, 16) @ weights) / (huffman_lengths(weights) @ weights) < 1.05


def through(stage, values):
    chain = sb.Chain(stages=[stage])
    sent = chain.encode(sb.Symbols(values, alphabet=5))
    return sent.wire, chain.receiver(sent.briefing)


@given(values=st.lists(st.integers(0, 4), min_size=1, max_size=30), data=st.data())
def test_a_lost_bit_costs_its_own_symbol_alone(values, data):
    wire, receiver = through({"use": "rvlc", "words": PALINDROMES}, values)
    place = data.draw(st.integers(0, wire.size - 1))
    lost = np.arange(wire.size) == place
    estimate = receiver.decode(sb.Bits(wire.data ^ lost, lost=lost)).estimate
    harmed = np.searchsorted(np.cumsum([len(PALINDROMES[v]) for v in values]), place, "right")
    assert np.flatnonzero(estimate.lost).tolist() == [harmed]
    assert np.array_equal(np.delete(estimate.data[0], harmed), np.delete(values, harmed))


def test_two_way_parsing_saves_most_of_what_one_wrong_bit_costs_one_way():
    values = np.random.default_rng(0).choice(5, 60, p=[0.33, 0.3, 0.18, 0.1, 0.09])

    def wrong_symbols(use):
        wire, receiver = through({"use": use, "words": PALINDROMES}, values)
        estimate = receiver.decode(sb.Bits(wire.data ^ np.eye(wire.size, dtype=np.uint8))).estimate
        return (estimate.data != values).sum(axis=1).mean()

    assert wrong_symbols("rvlc") < wrong_symbols("prefix_code") / 4


def test_what_cannot_be_reversed_is_refused():
    with pytest.raises(sb.ConfigError, match="'10' ends with '0'"):
        Reversible(words=["0", "10", "11"])
    with pytest.raises(sb.ConfigError, match="Raise `max_length`"):
        through({"use": "rvlc", "max_length": 2}, [0, 1, 2, 3, 4])
    write_lengths(np.array([1, 2, 2]), side := sb.SideWriter())
    with pytest.raises(sb.StreamError, match="no reversible code"):
        Reversible().codebook(sb.Symbols.layout_of(3, alphabet=3), sb.SideReader(side.to_bits()))
