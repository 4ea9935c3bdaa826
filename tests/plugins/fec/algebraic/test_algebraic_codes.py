"""The codes on plain arrays, against schoolbook arithmetic and against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins._parts.algebraic.codes import BCHCode, ReedSolomonCode
from softbit.plugins._parts.algebraic.galois import PRIMITIVE_POLYNOMIALS, galois_field


def times(a, b, polynomial):
    product = 0
    for place in range(b.bit_length()):
        product ^= (a << place) * (b >> place & 1)
    while product.bit_length() >= polynomial.bit_length():
        product ^= polynomial << product.bit_length() - polynomial.bit_length()
    return product


def value_at(word, point, polynomial):
    value = 0
    for symbol in word.tolist():
        value = times(value, point, polynomial) ^ symbol
    return value


@given(st.integers(2, 16), st.data())
def test_the_tables_multiply_as_polynomials_do(m, data):
    a, b = (data.draw(st.integers(0, 2**m - 1)) for _ in range(2))
    assert galois_field(PRIMITIVE_POLYNOMIALS[m]).product(a, b) == times(a, b, PRIMITIVE_POLYNOMIALS[m])


def test_sixteen_polynomials_of_degree_8_are_primitive():
    def accepted(polynomial):
        try:
            return galois_field(polynomial).period == 255
        except sb.ConfigError:
            return False

    assert sum(map(accepted, range(256, 512))) == 16  # Euler's function of 255, over 8


@st.composite
def codes(draw):
    m = draw(st.integers(3, 16))
    polynomial, longest = PRIMITIVE_POLYNOMIALS[m], min(2**m - 1, 150)
    if draw(st.booleans()):
        code = BCHCode(draw(st.integers(1, max(longest // m - 1, 1))), polynomial)
    else:
        parity = draw(st.integers(1, min(longest - 1, 40)))
        code = ReedSolomonCode(parity, polynomial, draw(st.integers(0, 2**m)), draw(st.sampled_from([1, 2, 2**m - 2])))
    return code, draw(st.integers(1, longest - code.parity_symbols))


@given(codes(), st.integers(0, 2**32))
def test_words_vanish_at_the_roots_and_survive_all_that_the_distance_allows(drawn, seed):
    (code, k), rng = drawn, np.random.default_rng(seed)
    first, step, number = code.roots
    messages = rng.integers(0, 1 << code.symbol_bits, (11, k))
    words = code.encode(messages)
    for root in code.field.power(step * (first + np.array([0, number // 2, number - 1]))).tolist():
        assert value_at(words[-1], root, code.polynomial) == 0
    erased = np.zeros(words.shape, bool)
    for word, mask in zip(words, erased, strict=True):
        places, errors = rng.permutation(len(word)), rng.integers(number // 2 + 1)
        word[places[:errors]] ^= rng.integers(1, 1 << code.symbol_bits, errors, word.dtype)
        mask[places[errors : number - errors]] = True
        word[mask] = rng.integers(0, 1 << code.symbol_bits, mask.sum())
    decoded, failed = code.decode(words, erased)
    assert np.array_equal(decoded, messages) and not failed.any()


@pytest.mark.parametrize("erasing", [0, 0.2])
@pytest.mark.parametrize(
    ("kind", "parameters", "k"),
    [
        (ReedSolomonCode, (4, 0xB), 3),
        (ReedSolomonCode, (3, 0xB, 5, 3), 2),
        (BCHCode, (2, 0x13), 7),
        (BCHCode, (3, 0x13), 3),
    ],
)
def test_any_word_decodes_to_the_codeword_within_reach_or_fails_if_there_is_none(kind, parameters, k, erasing):
    code, rng = kind(*parameters), np.random.default_rng(0)
    messages = np.array(list(itertools.product(range(1 << code.symbol_bits), repeat=k)))
    book = code.encode(messages)
    received = rng.integers(0, 1 << code.symbol_bits, (3000, book.shape[1]))
    erased = rng.random(received.shape) < erasing
    costs = 2 * ((received[:, None] != book) & ~erased[:, None]).sum(axis=2) + erased.sum(axis=1, keepdims=True)
    reached = costs.min(axis=1) <= code.roots.number
    decoded, failed = code.decode(received, erased)
    assert np.array_equal(failed, ~reached) and 0 < reached.mean() < 1
    assert np.array_equal(decoded, np.where(reached[:, None], messages[costs.argmin(axis=1)], received[:, :k]))


@pytest.mark.parametrize("symbols", [np.full((1, 3), 8), np.full((1, 3), -1), np.zeros((1, 4), int), np.zeros(3, int)])
def test_symbols_outside_the_field_and_overlong_words_are_refused(symbols):
    with pytest.raises(sb.InputError):
        ReedSolomonCode(4, 0xB).encode(symbols)
