import hashlib

import numpy as np
import pytest

import softbit as sb
from softbit import ConfigError

LENGTHS = {"wifi": range(648, 1945, 648), "wimax": range(576, 2305, 96)}

# A word of each length, solved by plain elimination from the matrices of tavildar/LDPC and myersw12/wimax_ldpc_lib.
DIGESTS = {
    ("wifi", "1/2"): "da934a402911b453",
    ("wifi", "2/3"): "1279f26df6f9cb3d",
    ("wifi", "3/4"): "6f0efd48f2c4cee7",
    ("wifi", "5/6"): "66e6ebe208f87f62",
    ("wimax", "1/2"): "0edbf793f88dbbb0",
    ("wimax", "2/3A"): "f909dd1968e04ee9",
    ("wimax", "2/3B"): "d787842dd73e564d",
    ("wimax", "3/4A"): "4e8d40a4a68f0078",
    ("wimax", "3/4B"): "d12c0dc81e17a83c",
    ("wimax", "5/6"): "c35cf92243950ea3",
}


def coder(matrix, **keys):
    return sb.Coder({"use": "ldpc", "matrix": matrix, **keys})


def frame_error_rate(matrix, length, ebn0_db, frames, **decoder):
    stage = {"use": "ldpc", "matrix": matrix, "decoder": {"use": "sum_product", **decoder}}
    chain = sb.Chain(stages=[stage], channel={"use": "awgn", "ebn0_db": ebn0_db})
    return chain.transmit(sb.Bits(sb.Randomness(0, range(frames)).bits(length))).score("fer")


@pytest.mark.parametrize(("family", "rate"), DIGESTS)
def test_the_peers_words_are_met_bit_for_bit_at_every_length(family, rate):
    digest = hashlib.sha256()
    for n in LENGTHS[family]:
        k = n * int(rate[0]) // int(rate[2])
        message = np.unpackbits(np.frombuffer(hashlib.shake_128(b"message").digest(k), np.uint8))[-k:]
        digest.update(coder(f"{family}-{n}-{rate}").encode(message).tobytes())
    assert digest.hexdigest()[:16] == DIGESTS[family, rate]


@pytest.mark.parametrize("precision", ["float32", "int16"])
@pytest.mark.parametrize(("ebn0_db", "published", "frames"), [(3.5, 7.48e-2, 4000), (4.0, 5.49e-3, 20_000)])
def test_wifi_meets_aff3cts_error_rates(ebn0_db, published, frames, precision):
    """Its reference is layered sum-product with 20 iterations, and rests on 100 errors or more a point."""
    measured = frame_error_rate("wifi-648-5/6", 540, ebn0_db, frames, iterations=20, precision=precision)
    assert 0.6 * published < measured < 1.2 * published


@pytest.mark.parametrize("name", ["wifi-648-5/6", "Wi-Fi 648 540", " WIFI_648_5/6"])
def test_spellings_of_a_name_are_one_config(name):
    assert coder(name).chain.stages[0].matrix == "wifi-648-5/6"


@pytest.mark.parametrize(
    ("name", "keys", "complaint"),
    [
        ("wifi-600-1/2", {}, 'nearest is "wifi-648-1/2"'),
        ("wimax-2304-3/4", {}, '"wimax-2304-3/4A" or "wimax-2304-3/4B"'),
        ("wifi-1944-9/10", {}, 'nearest is "wifi-1944-5/6"'),
        ("5g", {}, "nr_ldpc"),
        ("wifi-648-1/2", {"rate": "3/4"}, "fixes the code"),
        ("wifi-648-1/2", {"punctured": [24]}, "the last is 23"),
        ("wifi-648-1/2", {"punctured": "11-23"}, "At most 324 can go"),
        ("wifi-648-1/2", {"punctured": [-1]}, "a number from 0"),
    ],
)
def test_impossible_parameters_are_refused_with_the_nearest_possible(name, keys, complaint):
    with pytest.raises(ConfigError, match=complaint):
        coder(name, **keys)


def test_punctured_columns_are_left_out_and_found_again():
    message = sb.Randomness(0, range(5)).bits(324)
    whole, punctured = coder("wifi-648-1/2"), coder("wifi-648-1/2", punctured=[1, "22-23"])
    coded = punctured.encode(message)
    assert np.array_equal(coded, np.delete(whole.encode(message), np.r_[27:54, 594:648], axis=1))
    assert np.array_equal(punctured.decode(coded), message)


def test_puncturing_a_stopping_set_draws_a_notice():
    with pytest.warns(sb.SoftbitWarning, match="lost even without noise"):
        coder("wifi-648-1/2", punctured=[0, 4, 8])
