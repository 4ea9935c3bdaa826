import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image as Pillow

import softbit as sb

ALONE = sb.Chain(stages=["colour_klt"])
DETAIL = pywt.data.camera()[96:224, 192:320] / 255
TINTED = (DETAIL[..., None] * [250, 120, 30]).astype(np.uint8)


def recoloured(picture):
    return ALONE.encode(picture).steps[0].signal.only.data[0]


def test_detail_of_one_hue_goes_into_luma_alone():
    spreads = np.asarray(Pillow.fromarray(recoloured(TINTED)).convert("YCbCr")).std(axis=(0, 1))
    assert spreads[0] == pytest.approx(np.linalg.norm(TINTED.std(axis=(0, 1))) / 3**0.5, rel=0.02)
    assert spreads[1:].max() < 1


def test_distances_in_the_codecs_planes_are_those_in_rgb():
    picture = np.random.default_rng(0).normal(128, [20, 12, 6], (40, 40, 3)).astype(np.uint8)
    planes = np.asarray(Pillow.fromarray(recoloured(picture)).convert("YCbCr"))
    before, after = (np.linalg.norm(np.diff(p.astype(float), axis=0), axis=2) for p in (picture, planes))
    assert np.abs(after - before / 3**0.5).mean() < 0.5


@pytest.mark.filterwarnings("ignore:A 16-bit picture")
@given(arrays(st.sampled_from([np.uint8, np.uint16]), st.tuples(st.integers(1, 6), st.integers(1, 6), st.just(3))))
def test_any_colours_come_back_but_for_rounding(picture):
    assert np.abs(ALONE.transmit(picture).estimate.data[0] - picture.astype(int)).max() <= 2


def test_grey_is_left_alone_and_costs_nothing():
    result = sb.Chain(stages=["colour_klt"], source_size="agreed").transmit(TINTED[..., 0])
    assert result.score("mse") == 0 and result.transmission.side_bits == 0


def test_a_codec_gains_at_the_same_budget():
    plain, turned = (sb.Chain(stages=[*s, "avif"], budget={"bpp": 1}).transmit(TINTED) for s in ([], ["colour_klt"]))
    assert turned.transmission.channel_bits <= 128 * 128 and turned.score("psnr") > plain.score("psnr") + 0.5


def test_a_lost_picture_stays_grey():
    result = sb.Chain(stages=["colour_klt", "jpeg"], channel={"use": "bsc", "p": 0.1}).transmit(TINTED)
    assert (result.estimate.data == 128).all()
