"""Every chain of every shipped study carries the pictures that people bring, however odd."""

import numpy as np
import pytest
import pywt

import softbit as sb
from softbit.studies import Study, shipped_studies

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::softbit.SoftbitWarning")]

GREY = pywt.data.camera()[60:, 120:]
COLOUR = np.dstack([GREY, GREY[::-1], 255 - GREY])
PICTURES = {
    "odd": GREY[:129, :255],
    "7x7": GREY[:7, :7],
    "3x5 in colour": COLOUR[:3, :5],
    "one pixel": GREY[:1, :1],
    "one row": GREY[:1, :90],
    "flat": np.full((64, 64), 200, np.uint8),
    "16 bits in colour": COLOUR[:65, :70].astype(np.uint16) * 257,
}
TRAINING = [sb.Image.of(pywt.data.ascent()[:96, :96])]


@pytest.mark.parametrize("picture", PICTURES)
@pytest.mark.parametrize(
    "name", [name for name in shipped_studies() if name not in ("channel-codes", "standard-codes", "speech")]
)
def test_the_same_shape_and_depth_come_back(name, picture):
    point, original = Study.load(name).points[-1], PICTURES[picture]
    for chain in point.chains.values():
        estimate = chain.transmit(sb.Image.of(original), training=TRAINING).estimate
        assert (estimate.shape, estimate.data.dtype) == (original.shape, original.dtype)


TONES = np.sin(np.outer([0.05, 0.31], np.arange(3000)), dtype=np.float32) / 2
SOUNDS = {"stereo": TONES, "one sample": TONES[0, 9:10], "one stereo sample": TONES[:, 9:10], "silence": 0 * TONES[0]}


@pytest.mark.parametrize("sound", SOUNDS)
def test_the_same_channels_and_rate_come_back(sound):
    original = sb.Samples.of(SOUNDS[sound], sample_rate=44100)
    for name, chain in Study.load("speech").points[-1].chains.items():
        result = chain.transmit(original)
        assert (result.estimate.shape, result.estimate.sample_rate) == (original.shape, 44100)
        one_bit = name.endswith("1/4")
        assert result.score("mse") < (1e-2 if one_bit else 1e-3) or original.size < 3
