"""Ordinary slips in Python get one of softbit's own errors, with the cure."""

import numpy as np
import pytest

import softbit as sb
from softbit.plugins.channels import BinarySymmetric
from softbit.plugins.codes import Wavelet

CHAIN = sb.Chain(stages=["wavelet", {"use": "quantizer", "step": 8}, "flc"], channel={"use": "bsc", "p": 0.1})
PICTURE = np.arange(64, dtype=np.uint8).reshape(8, 8)

SLIPS = {
    r"^Chain\.stages\[0\]: Unknown key 'levles'. Did you mean 'levels'\?$": lambda: sb.Chain(
        stages=[{"use": "wavelet", "levles": 2}]
    ),
    r"^Wavelet\.levels: .* but it is -1\.$": lambda: Wavelet(levels=-1),
    "by name: .*levels": lambda: Wavelet(4),
    r"Call it .*Wavelet\(\)": lambda: sb.Chain(stages=[Wavelet]),
    "is a Channel, but a Stage goes here": lambda: sb.Chain(stages=[BinarySymmetric(p=0)]),
    "channel: Give a Channel as its name": lambda: sb.corrupt(b"abc", 0.1),
    "budget: Give a table.*bpp": lambda: sb.Chain(budget=1),
    "'p' takes a number, not true": lambda: BinarySymmetric(p=True),
    "trials: .*greater than or equal to 1": lambda: CHAIN.transmit(PICTURE, trials=0),
    "trials: .*less than or equal": lambda: CHAIN.transmit(PICTURE, trials=10**9),
    "trials: At most 4,096": lambda: sb.Chain().transmit(np.zeros(1 << 20, bool), trials=10**6),
    "Each of the 3 frames is sent once": lambda: sb.Chain().transmit(sb.Bits(np.ones((3, 2))), trials=5),
    "seed: .*integer": lambda: CHAIN.transmit(PICTURE, seed=np.random.default_rng()),
    "read_image": lambda: CHAIN.transmit("photo.png"),
    r"Image\.of": lambda: CHAIN.transmit(PICTURE.astype(float)).score("psnr"),
    "not 'float64'": lambda: sb.corrupt(b"abc", {"use": "bsc", "p": 0}, soft="float64"),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_is_explained(words):
    with pytest.raises(sb.SoftbitError, match=words):
        SLIPS[words]()


def test_whole_numbers_of_any_type_give_the_same_trials():
    expected = CHAIN.transmit(PICTURE, seed=3, trials=2).estimate.data
    assert np.array_equal(CHAIN.transmit(PICTURE, seed=np.int64(3), trials=2.0).estimate.data, expected)
    assert sb.corrupt(bytes(50), {"use": "bsc", "p": 0.1}, seed=np.int64(3)) == sb.corrupt(
        bytes(50), CHAIN.channel, seed=3
    )
