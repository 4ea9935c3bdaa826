import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb

WHOLE = st.integers(-(1 << 34), 1 << 34)


@given(value=WHOLE, order=st.integers(0, 12), many=st.lists(WHOLE, max_size=30), real=st.floats(-1e30, 1e30))
def test_all_that_is_written_is_read_back(value, order, many, real):
    writer = sb.SideWriter()
    writer.integer(value, order)
    writer.integers(many)
    rounded = writer.real(real, order)
    writer.fixed(abs(value), 35)
    writer.flag(True)
    reader = sb.SideReader(writer.to_bits())
    assert reader.integer(order) == value
    assert reader.integers(len(many)).tolist() == many
    assert reader.real(order) == rounded == pytest.approx(real, rel=2.0**-order, abs=1e-37)
    assert (reader.fixed(35), reader.flag(), reader.remaining) == (abs(value), True, 0)


def test_counts_are_in_the_exponential_golomb_code():
    writer = sb.SideWriter()
    for value in (0, 1, 2, 3, 7):
        writer.count(value)
    assert "".join(map(str, writer.to_bits())) == "1 010 011 00100 0001000".replace(" ", "")


@given(st.lists(st.integers(0, 1), max_size=200))
def test_garbage_gives_values_within_their_limits_or_a_stream_error(bits):
    reader = sb.SideReader(bits)
    with contextlib.suppress(sb.StreamError):
        assert 0 <= reader.count(most=50) <= 50
        assert np.abs(reader.integers(3, most=900)).max() <= 900
        assert np.isfinite(reader.real())
    with pytest.raises(sb.StreamError):
        reader.bits(201)
