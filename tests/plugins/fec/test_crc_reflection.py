import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.fec import CRC


def sent(crc, message):
    return sb.Chain(stages=[crc]).encode(sb.Bits(np.unpackbits(np.frombuffer(message, np.uint8)))).wire.data[0]


@given(st.binary(min_size=1, max_size=60))
def test_the_reflected_crc32_is_zlibs(message):
    word = sent(CRC(polynomial="crc32", reflect=True, final_xor=0xFFFFFFFF), message)
    assert np.packbits(word).tobytes() == message + zlib.crc32(message).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("polynomial", "initial", "final_xor", "check"),
    [
        pytest.param(0x25, 0x1F, 0x1F, 0x19, id="CRC-5/USB"),
        pytest.param(0x131, 0, 0, 0xA1, id="CRC-8/MAXIM-DOW"),
        pytest.param(0x4805, 0, 0, 0x082D, id="CRC-14/DARC"),
        pytest.param(0x18005, 0xFFFF, 0, 0x4B37, id="CRC-16/MODBUS"),
        pytest.param(0x11021, 0xFFFF, 0xFFFF, 0x906E, id="CRC-16/IBM-SDLC"),
        pytest.param(0x11021, 0xB2AA, 0, 0x63D0, id="CRC-16/RIELLO"),
        pytest.param(0x100065B, 0x555555, 0, 0xC25A56, id="CRC-24/BLE"),
        pytest.param(0x142F0E1EBA9EA3693, 2**64 - 1, 2**64 - 1, 0x995DC9BBDF1939FA, id="CRC-64/XZ"),
    ],
)
def test_the_catalogues_check_values_come_out(polynomial, initial, final_xor, check):
    bits = sent(CRC(polynomial=polynomial, initial=initial, final_xor=final_xor, reflect=True), b"123456789")[72:]
    octets = ["".join(map(str, bits[start : start + 8])) for start in range(0, len(bits), 8)]
    assert int("".join(reversed(octets)), 2) == check


def test_final_xor_comes_after_the_reflection():
    plain, inverted = (sent(CRC(reflect=True, final_xor=mask), b"a") for mask in (0, 0x0103))
    assert np.packbits(plain ^ inverted).tolist() == [0, 3, 1]


@given(st.integers(1, 40), st.sampled_from(["0x25", "crc12", "crc32"]))
def test_reflected_packets_of_any_length_pass_and_any_one_error_fails(length, polynomial):
    chain = sb.Chain(stages=[CRC(polynomial=polynomial, reflect=True, final_xor=5)])
    word = chain.encode(sb.Bits(np.arange(length) % 3 == 0)).wire.data
    received = word ^ np.eye(word.size + 1, word.size, dtype=np.uint8)
    lost = chain.receiver_for(sb.Bits.layout_of(length)).decode(sb.Bits(received)).estimate.lost
    assert lost[:-1].all() and not lost[-1].any()
