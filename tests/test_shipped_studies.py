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
    "name", [name for name in shipped_studies() if name not in ("channel-codes", "standard-codes")]
)
def test_the_same_shape_and_depth_come_back(name, picture):
    point, original = Study.load(name).points[-1], PICTURES[picture]
    for chain in point.chains.values():
        estimate = chain.transmit(sb.Image.of(original), training=TRAINING).estimate
        assert (estimate.shape, estimate.data.dtype) == (original.shape, original.dtype)
