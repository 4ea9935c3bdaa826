import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image as Pillow

import softbit as sb


def chain(*stages, **keys):
    return sb.Chain.from_config({"stages": stages, **keys})


@pytest.mark.parametrize("wavelet", ["9/7", "5/3", "db4"])
@given(
    shape=st.sampled_from([(1, 1), (7, 7), (3, 5), (129, 255), (1, 40)]) | st.tuples(*[st.integers(1, 40)] * 2),
    colour=st.booleans(),
    dtype=st.sampled_from([np.uint8, np.uint16]),
)
def test_any_picture_comes_back_from_as_many_coefficients(wavelet, shape, colour, dtype):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape + (3,) * colour, dtype, endpoint=True)
    result = chain("ycbcr", {"use": "wavelet", "levels": 5, "wavelet": wavelet}).transmit(pixels)
    assert result.transmission.wire.size == pixels.size
    assert result.estimate.data.dtype == dtype
    assert np.array_equal(result.estimate.data[0], pixels)


@pytest.mark.parametrize("length", [16, 17])
def test_the_9_7_bands_are_filtered_from_a_mirrored_signal(length):
    samples = np.random.default_rng(1).normal(size=length)
    bands = chain({"use": "wavelet", "levels": 1}).encode(samples).steps[-1].signal
    bank, mirrored = pywt.Wavelet("bior4.4"), np.pad(samples, 4, "reflect")
    assert bands["L1"].data[0] == pytest.approx(np.convolve(mirrored, bank.dec_lo[1:], "valid")[::2])
    assert bands["H1"].data[0] == pytest.approx(np.convolve(mirrored[1:-1], bank.dec_hi[1:8], "valid")[1::2])


def test_subbands_are_named_and_ranked():
    stripes = np.tile([0.0, 1.0], (16, 8))
    bands = chain({"use": "wavelet", "levels": 2}).encode(stripes).steps[-1].signal
    assert [(name, band.priority) for name, band in bands.items()] == [
        *[("LL2", 0), ("HL2", 1), ("LH2", 1), ("HH2", 1)],
        *[("HL1", 2), ("LH1", 2), ("HH1", 2)],
    ]
    assert np.abs(bands["HL1"].data).min() > 0.5 > np.abs(bands["LH1"].data).max()


def test_a_weight_is_the_error_that_a_unit_coefficient_causes():
    stage, signal = (
        sb.Stage.from_config({"use": "wavelet", "wavelet": "5/3"}),
        sb.Signal({"x": sb.Samples.of(np.zeros((128, 128)))}),
    )
    plan = stage.plan(signal.layout(), sb.SideReader())
    for name, band in plan.coded.items():
        impulse = band.blank().data.copy()
        impulse[0, 8, 8] = 1
        picture = stage.decode(sb.Signal({**plan.coded.blank(), name: band.with_data(impulse)}), plan, sb.Decoding())
        assert np.square(picture.only.data).sum() == pytest.approx(band.weight)


def test_rebuilding_from_the_lowest_band_drops_the_detail():
    board = (100 + 40 * (np.indices((16, 16)).sum(axis=0) % 2)).astype(np.uint8)
    assert (chain({"use": "wavelet", "rebuild_from": "LL*"}).transmit(board).estimate.data == 120).all()


def test_ycbcr_is_the_transform_of_jpeg():
    pixels = np.random.default_rng(2).integers(0, 256, (9, 9, 3), np.uint8)
    planes = chain("ycbcr").encode(pixels).steps[-1].signal
    ours = np.stack([plane.data[0] + 128 for plane in planes.values()], axis=-1)
    assert np.abs(ours - np.asarray(Pillow.fromarray(pixels).convert("YCbCr"))).max() < 1.5


def test_the_median_removes_outliers_and_a_threshold_spares_detail():
    picture = np.full((9, 9), 50, np.uint8)
    picture[2, 2], picture[6, 6] = 255, 55
    assert (chain("median").transmit(picture).estimate.data == 50).all()
    spared = chain({"use": "median", "threshold": 20}).transmit(picture).estimate.data[0]
    assert (spared[2, 2], spared[6, 6]) == (50, 55)


def test_the_meander_turns_at_the_end_of_each_row():
    result = chain("meander").transmit(sb.Symbols.of(np.arange(6).reshape(3, 2), alphabet=6))
    assert result.transmission.wire.data.tolist() == [[0, 1, 3, 2, 4, 5]]
    assert result.estimate.rows.tolist() == [[0, 1, 2, 3, 4, 5]]


def test_concatenating_changes_nothing_but_the_number_of_streams():
    picture = pywt.data.camera()[:32, :32]
    stages = ["wavelet", {"use": "quantizer", "step": 4}, "huffman"]
    apart, joined = (chain(*stages, *more, channel="bsc").transmit(picture) for more in ([], ["concatenate"]))
    assert list(joined.transmission.steps[-1].signal) == ["LL3"]
    assert np.array_equal(apart.estimate.data, joined.estimate.data)


def test_the_median_s_threshold_is_in_grey_levels_of_8_bits():
    picture = np.full((5, 9), 100, np.uint8)
    picture[2, 2], picture[2, 6] = 115, 125
    chain = sb.Chain(stages=[{"use": "median", "threshold": 20}, {"use": "quantizer", "step": 1 / 257}, "flc"])
    for scale in (np.uint8(1), np.uint16(257)):
        assert list(chain.transmit(picture * scale).estimate.data[0, 2, [2, 6]] // scale) == [115, 100]


def test_rebuilding_from_no_subband_is_told_of():
    chain = sb.Chain(stages=[{"use": "wavelet", "rebuild_from": "LL3"}, {"use": "quantizer", "step": 8}, "flc"])
    with pytest.warns(sb.SoftbitWarning, match=r"matches none of LL3\.R"):
        chain.transmit(np.zeros((16, 16, 3), np.uint8))
