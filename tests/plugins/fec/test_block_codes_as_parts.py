"""Polar, Reed-Solomon and BCH codes serve wherever a channel code does."""

import tracemalloc

import numpy as np
import pytest
import pywt

import softbit as sb

PICTURE = pywt.data.camera()[100:196, 200:296]
NAMES = ["polar", "nr_polar", "reed_solomon", "bch"]
pytestmark = pytest.mark.parametrize("use", NAMES)


def checked(use, rate):
    return {"use": use, "rate": rate} | ({"crc": "crc16"} if use == "polar" else {})


def test_a_coder_corrects_hard_bits_and_llrs_and_tells_of_losses(use):
    coder, messages = sb.Coder(checked(use, "1/2")), sb.Randomness(1, range(3)).bits(120)
    coded = coder.encode(messages)
    assert coded.shape == (3, 240)
    coded[:, [5, 90, 200]] ^= 1
    assert np.array_equal(coder.decode(coded), messages)
    llrs = 1 - 2.0 * coded
    llrs[1] = sb.Randomness(2).normal(240)
    values, lost, losses = coder.decode(llrs, losses=True)
    assert np.array_equal(values[::2], messages[::2])
    assert lost.all(axis=1).tolist() == [False, True, False] and [frame for frame, _ in losses] == [1]


@pytest.mark.parametrize("bpp", [0.3, 1.7])
def test_a_budget_is_filled_and_the_stream_survives_a_link(use, bpp):
    chain = sb.Chain(stages=["wavelet", "pswic", "pack_layers", checked(use, "1/2")], budget={"bpp": bpp})
    stream = sb.encode(chain, sb.Image.of(PICTURE))
    assert 0 <= bpp * PICTURE.size / 8 - len(stream) < 4
    noisy = sb.corrupt(stream, {"use": "bsc", "p": 0.01}, seed=1)
    clean, damaged = (sb.decode(chain, bits) for bits in (stream, noisy))
    assert noisy != stream and not damaged.losses and np.array_equal(damaged.estimate.data, clean.estimate.data)


def test_protection_takes_stronger_members_of_the_family_for_a_worse_channel(use):
    def sent(p):
        family = [{"use": use, "rate": rate} for rate in ("7/8", "2/3", "1/2", "1/3")]
        stages = ["wavelet", "pswic", {"use": "protection", "codes": family, "effort": 1 << 16, "equal": True}]
        chain = sb.Chain(stages=stages, budget={"bpp": 1}, channel={"use": "bsc", "p": p})
        result = chain.transmit(sb.Image.of(PICTURE), trials=4)
        assert 0.97 < result.score("bpp") <= 1
        return result.score("psnr")

    assert sent(0.0003) - 1 > sent(0.02) > 22


def test_ten_times_the_frames_need_no_more_memory(use):
    (item,) = sb.Source.from_config({"use": "bits", "length": 512}).items()
    simulation = sb.Simulation(sb.Chain(stages=[checked(use, "7/8")], channel={"use": "awgn", "ebn0_db": 9}), item)

    def peak(batches):
        tracemalloc.start()
        frames = sum(result.estimate.frames for result in simulation.results(range(batches * simulation.batch)))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert frames == batches * simulation.batch
        return most

    peak(1)
    assert peak(20) < 1.1 * peak(2)
