import io

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image as Pillow

import softbit as sb

CAMERA = pywt.data.camera()


def coder(bpp=None, levels=5, **keys):
    stages = ["ycbcr", {"use": "wavelet", "levels": levels}, {"use": "pswic", **keys}, "pack_layers"]
    return sb.Chain(stages=stages, budget=bpp and {"bpp": bpp})


def psnr(picture, other):
    return 10 * np.log10(255**2 / np.mean((picture.astype(float) - other) ** 2))


@pytest.mark.parametrize("bpp", [0.25, 1])
@pytest.mark.parametrize("name", ["camera", "ascent", "aero"])
def test_it_fills_the_budget_and_keeps_up_with_jpeg_2000(name, bpp):
    picture, file = getattr(pywt.data, name)().astype(np.uint8), io.BytesIO()
    Pillow.fromarray(picture).save(file, "JPEG2000", irreversible=True, quality_layers=[8 / bpp], no_jp2=True)
    result = coder(bpp).transmit(picture)
    assert 0.999 * bpp <= result.score("bpp") <= bpp
    assert result.score("psnr") > psnr(picture, np.asarray(Pillow.open(file))) - 0.3


@given(st.integers(1, 40), st.integers(1, 40), st.booleans(), st.sampled_from([4, 16, 256]), st.integers(0, 9))
def test_a_fine_step_gives_back_any_picture_exactly(height, width, colour, block, seed):
    picture = np.random.default_rng(seed).integers(0, 256, (height, width, 3)[: 2 + colour], np.uint8)
    picture = picture if seed % 2 else (picture > 127) * np.uint8(255)
    assert np.array_equal(coder(step=1 / 32, block=block).transmit(picture).estimate.data[0], picture)


def test_a_16_bit_picture_gets_more_than_8_bits():
    picture = (np.add.outer(np.arange(40), np.arange(50) ** 2) * 21).astype(np.uint16)
    assert abs(coder(8).transmit(picture).estimate.data[0].astype(int) - picture).max() < 16


def test_quality_rises_with_the_rate_from_nothing_on():
    with pytest.warns(sb.SoftbitWarning, match="over its budget"):
        scores = [coder(bpp).transmit(CAMERA[:129, :255]).score("psnr") for bpp in (1e-4, 0.01, 0.1, 0.11, 1, 2, 30)]
    assert scores[0] == pytest.approx(psnr(CAMERA[:129, :255], 128)) and scores[-1] == 100
    assert (np.diff(scores) > 0).all()


def test_the_curve_tells_what_losing_a_coarse_refinement_costs():
    """Few coefficients are the hard case: one of them may gain nothing from a bit on which the finer ones build."""
    values = sb.Samples.of([[1530.0, -771.0, 3.0]])
    stage, context = sb.Stage.from_config({"use": "pswic", "step": 1 / 16}), sb.Encoding()
    layers = stage.encode(sb.Signal({"x": values}), context).only
    plan = stage.plan(sb.Signal({"x": values.layout()}), sb.SideReader(context.side.to_bits()))
    for lost in (2, 4, 6, 8):
        start, length = layers.starts[0, lost], layers.lengths[0, lost]
        kept = np.where(np.arange(len(layers.parents)) == lost, 0, layers.lengths)
        rest = layers.with_layers(np.delete(layers.data, np.s_[start : start + length], axis=1), kept)
        estimate = stage.decode(sb.Signal({"layers": rest}), plan, sb.Decoding()).only
        told = layers.distortion_at(start) - layers.distortion_at(start + length)
        assert np.square(estimate.data - values.data).sum() == pytest.approx(told, rel=0.01)


def test_packed_layers_lose_only_what_depends_on_a_gap():
    chain = coder(1)
    sent = chain.encode(CAMERA[:256, :256])
    places = np.arange(sent.wire.size) - sent.wire.size // 2
    lost = np.array([places < -len(places), (places >= 0) & (places < 100), places >= 0])
    reception = chain.matched_receiver(sent).decode(sb.Bits(sent.wire.data ^ lost, lost=lost))
    whole, gap, cut = (psnr(CAMERA[:256, :256], picture) for picture in reception.estimate.data)
    assert whole > gap > cut > whole - 8
    assert [frame for frame, _ in reception.losses] == [1, 2]


def test_values_that_it_cannot_code_are_refused():
    for values in ([1e30], [1j]):
        with pytest.raises(sb.InputError, match="real values below"):
            sb.Chain(stages=["pswic", "pack_layers"]).encode(sb.Samples.of(values))
