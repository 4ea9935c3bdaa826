"""A base layer and its residual, from any codec, sharing the channel by power or by time."""

import numpy as np
import pytest
import pywt

import softbit as sb

GREY = pywt.data.camera()[64:256, 160:352]
COLOUR = np.dstack([GREY, GREY // 2 + 60, 255 - GREY[::-1] // 3])
CODE = {"use": "ldpc", "rate": "1/4", "decoder": {"use": "sum_product", "on_failure": "erase"}}


def hybrid(esn0_db, codec="jpeg2000", last=({"use": "superposition", "shares": 0.7},), **base):
    stages = [{"use": "base_layer", "codec": codec, **base}, "analog", CODE, "modulation", *last]
    channel = {"use": "complex_awgn", "esn0_db": esn0_db}
    return sb.Chain(stages=stages, channel=channel, budget={"bandwidth_ratio": 1 / 6}, side_info="sent")


@pytest.mark.parametrize("codec", ["avif", "jpeg2000", ["wavelet", "pswic"]], ids=str)
def test_the_residual_improves_the_base_at_every_step(codec):
    sent = hybrid(2, codec).encode(COLOUR)
    assert 0.99 * COLOUR.size / 6 < sent.wire.size <= COLOUR.size / 6 and not sent.designed_for_channel
    base = np.mean([np.square(s.data).mean() for name, s in sent.steps[0].signal.items() if name != "base"])
    results = [hybrid(snr, codec).transmit(COLOUR) for snr in (2, 8, 14)]
    scores = [10 * np.log10(255**2 / base)] + [result.score("psnr") for result in results]
    assert (np.diff(scores) > 0.8).all() and not any(result.reception.losses for result in results)


def test_sharing_time_needs_no_further_stage():
    result = hybrid(8, last=(), share=0.5).transmit(GREY)
    sizes = [stream.size for stream in result.transmission.steps[-1].signal.values()]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.05) and result.transmission.wire.size <= GREY.size / 6
    assert result.score("psnr") > hybrid(2, last=(), share=0.5).transmit(GREY).score("psnr") + 1


def test_the_receiver_says_when_the_base_is_lost():
    result = hybrid(-1.5).transmit(COLOUR, trials=2)
    assert {frame for frame, what in result.reception.losses if "base layer is lost" in what} == {0, 1}
    assert result.estimate.lost.all() and "none of it could be decoded" in str(result.reception.losses)


def test_a_damaged_base_that_no_code_notices_is_reported():
    stages = [{"use": "base_layer", "codec": ["wavelet", {"use": "quantizer", "step": 40}, "flc"]}]
    chain = sb.Chain(stages=stages, channel={"use": "complex_awgn", "esn0_db": 0})
    assert "base layer" in chain.transmit(GREY).reception.losses[0][1]


def test_the_residual_may_be_coded_digitally():
    stages = [
        {"use": "base_layer", "codec": {"use": "jpeg", "quality": 20}},
        {"use": "quantizer", "step": 1},
        "huffman",
    ]
    assert np.abs(sb.Chain(stages=stages).transmit(COLOUR).estimate.data[0].astype(int) - COLOUR).max() <= 1


def test_a_codec_that_gives_no_bits_is_refused():
    with pytest.raises(sb.ConfigError, match="codec"):
        sb.Chain(stages=[{"use": "base_layer", "codec": "wavelet"}])
