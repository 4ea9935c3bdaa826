import numpy as np
import pytest

import softbit as sb


def strided(values):
    array = np.repeat(values, 2)[::2]
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("form", [list, np.uint8, np.bool_, np.int64, np.float64, strided])
def test_the_same_values_in_any_form_give_the_same_output(form):
    chain, bits = sb.Chain.from_config({"channel": {"use": "awgn", "esn0_db": 0}}), [1, 0, 0, 1, 1]
    assert np.array_equal(chain.transmit(form(bits)).received.data, chain.transmit(sb.Bits(bits)).received.data)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sb.LLRs([[0, 1], [2, np.nan]]), "frame 1 holds nan at position 1"),
        (lambda: sb.Samples.of([[0, np.inf]]), "frame 0 holds inf at position 0, 1"),
        (lambda: sb.Bits([0, 2]), "0 or 1.*holds 2 at position 1"),
        (lambda: sb.Bits([0.5]), "holds 0.5"),
        (lambda: sb.Symbols([-1], alphabet=3), "from 0 to 2"),
        (lambda: sb.Image.of(np.full((2, 2), 300)), "0 to 255"),
        (lambda: sb.Image(np.zeros((2, 2), np.uint8)), r"Image\.of"),
        (lambda: sb.Bits(["a"]), "array of numbers"),
    ],
)
def test_bad_values_are_named_with_their_place(make, words):
    with pytest.raises(sb.InputError, match=words):
        make()


def test_infinite_llrs_become_finite_and_keep_their_sign():
    llrs = sb.LLRs([np.inf, -np.inf, -1e300, 3])
    assert np.isfinite(llrs.data.sum())
    assert llrs.decided(sb.Bits.layout_of(4)).data.tolist() == [[0, 1, 1, 0]]


def test_streams_are_read_only_and_leave_the_callers_array_writable():
    array = np.zeros((1, 3), np.uint8)
    with pytest.raises(ValueError, match="read-only"):
        sb.Bits(array).data[0, 0] = 1
    assert array.flags.writeable


def test_hard_bits_soften_by_their_error_rate_and_their_losses():
    bits = sb.Bits([0, 1, 1], error_rate=0.1, lost=[False, False, True])
    assert bits.softened().data[0] == pytest.approx([np.log(9), -np.log(9), 0])


def test_new_streams_stand_where_the_old_ones_stood():
    a, b, c, x, y = (sb.Bits([0]) for _ in range(5))
    signal = sb.Signal({"a": a, "b": b, "c": c})
    assert list(signal.replacing(sb.Signal({"b": b}), sb.Signal({"x": x, "y": y}))) == ["a", "x", "y", "c"]
    with pytest.raises(sb.InputError, match="named 'c'"):
        signal.replacing(sb.Signal({"b": b}), sb.Signal({"c": x}))
