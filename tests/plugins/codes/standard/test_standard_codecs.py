import base64
import importlib.util
import io
import json
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import pywt
from PIL import Image as Pillow

from softbit import Bits, Briefing, Chain, ConfigError, Image, SideWriter, SoftbitWarning, Stage, at_depth
from softbit.plugins.codes.standard import avif, hevc, jpeg

needs_hevc = pytest.mark.skipif(not importlib.util.find_spec("pillow_heif"), reason="needs the extra hevc")
every_codec = pytest.mark.parametrize(
    "use", ["jpeg", "jpeg2000", "webp", "avif", pytest.param("hevc", marks=needs_hevc)]
)

PHOTO = pywt.data.camera()[96:224, 192:320]
STORED = json.loads(Path(__file__).with_name("stored_codec_streams.json").read_text())


def chain(use, budget=None, **keys):
    return Chain.from_config({"stages": [{"use": use, **keys}], "budget": budget and {"bpp": budget}})


def ramps(colour=True):
    y, x = np.mgrid[:12, :20]
    pixels = np.stack([12 * x, 20 * y, 200 - 5 * x - 6 * y], axis=-1).astype(np.uint8)
    return Image.of(pixels if colour else pixels[..., 0])


def psnr(original, estimate):
    return 10 * np.log10(255**2 / max(np.mean((original.astype(float) - estimate) ** 2), 1e-9))


def forged(use, payload, image):
    """Decode any payload under a valid CRC, as the picture of this layout."""
    crc = zlib.crc32(struct.pack(">II", *image.shape[:2]) + payload)
    side = SideWriter()
    side.count(len(payload), 13)
    receiver = chain(use).receiver(Briefing(side.to_bits(), image.layout()))
    return receiver.decode(Bits(np.unpackbits(np.frombuffer(crc.to_bytes(4) + payload, np.uint8))))


@every_codec
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (3, 5, 3), (7, 7), (65, 130), (2, 4100)])
def test_any_size_comes_back(use, shape):
    pixels = (60 + np.indices(shape).sum(axis=0) % 128).astype(np.uint8)
    result = chain(use, quality=90).transmit(Image.of(pixels))
    assert result.estimate.shape == shape and not result.reception.losses
    assert psnr(pixels, result.estimate.data[0]) > 35


@every_codec
def test_an_empty_picture_comes_back(use):
    assert chain(use).transmit(Image.of(np.zeros((0, 4), np.uint8))).estimate.shape == (0, 4)


@every_codec
def test_a_budget_is_filled_and_never_passed(use):
    results = [chain(use, bpp).transmit(PHOTO) for bpp in (0.6, 1.1)]
    for bpp, result in zip((0.6, 1.1), results, strict=True):
        assert 0.93 * bpp < result.score("bpp") <= bpp
    assert 26 < results[0].score("psnr") < results[1].score("psnr") - 2


def test_filling_beats_every_plain_level_that_fits():
    plain = [chain("avif", quality=100 * level / 63).transmit(PHOTO) for level in (20, 21)]
    between = 0.1 * plain[0].score("bpp") + 0.9 * plain[1].score("bpp")
    assert chain("avif", between).transmit(PHOTO).score("psnr") > plain[0].score("psnr") + 0.1


def test_the_wide_steps_near_lossless_are_bridged():
    def sent(**keys):
        return chain("avif", **keys).transmit(np.dstack([PHOTO, PHOTO // 2 + 60, PHOTO.T]))

    plain, finer, trimmed = sent(quality=95), sent(quality=97), sent(quality=97, matrix=11)
    assert plain.score("bpp") < trimmed.score("bpp") < finer.score("bpp")
    assert sent(budget=1.001 * trimmed.score("bpp")).score("psnr") >= trimmed.score("psnr") > plain.score("psnr")


def test_encodes_are_few_and_not_repeated(monkeypatch):
    levels, compress = [], avif.AVIF.compress
    monkeypatch.setattr(avif.AVIF, "compress", lambda *call: levels.append(call[2]) or compress(*call))
    first = chain("avif", 0.8).encode(PHOTO[::-1])
    count = len(levels)
    again = chain("avif", 0.8).encode(PHOTO[::-1].copy())
    assert 0 < count == len(levels) <= 10
    assert np.array_equal(first.wire.data, again.wire.data)


@every_codec
def test_a_picture_that_cannot_fit_is_grey(use):
    with pytest.warns(SoftbitWarning, match="Nothing is sent"):
        result = chain(use, 0.004).transmit(PHOTO)
    assert result.transmission.wire.size == 0 and (result.estimate.data == 128).all()
    assert "did not fit" in result.reception.losses[0][1]


@every_codec
def test_only_intact_frames_reach_the_decoder_and_only_once(use, monkeypatch):
    link = chain(use)
    sent = link.encode(ramps())
    frames = sent.wire.data.repeat(5, axis=0)
    frames[1, 3] ^= 1
    frames[3, -1] ^= 1
    frames[4] = 0
    codec, calls = type(link.stages[0]), []
    decompress = codec.decompress
    monkeypatch.setattr(codec, "decompress", lambda *call: calls.append(call) or decompress(*call))
    reception = link.matched_receiver(sent).decode(Bits(frames))
    assert len(calls) == 1
    assert [frame for frame, _ in reception.losses] == [1, 3, 4]
    assert reception.estimate.lost.all(axis=(1, 2, 3)).tolist() == [False, True, False, True, True]
    assert (reception.estimate.data[[1, 3, 4]] == 128).all()
    assert psnr(ramps().data, reception.estimate.data[[0, 2]]) > 25


@every_codec
def test_a_stream_of_another_size_is_refused_before_it_is_decoded(use):
    payload = base64.b64decode(STORED[f"{use} grey"]["stream"])[4:]
    assert "it claims " in forged(use, payload, Image.of(PHOTO)).losses[0][1]


@every_codec
def test_damage_under_a_valid_crc_never_raises(use):
    payload = Stage.from_config(use).pack(ramps().data[0], 20)
    assert not forged(use, payload, ramps()).losses
    random = np.random.default_rng(1)
    for trial in range(30):
        damaged = bytearray(payload[: random.integers(1, len(payload))] if trial % 2 else payload)
        damaged[random.integers(len(damaged))] ^= 1 << random.integers(8)
        assert forged(use, bytes(damaged), ramps()).estimate.shape == ramps().shape


@every_codec
@pytest.mark.parametrize("colours", ["grey", "colour"])
def test_streams_of_the_first_release_still_open(use, colours):
    stored = STORED[f"{use} {colours}"]
    receiver = chain(use).receiver(Briefing(np.array(list(stored["side"]), np.uint8)))
    estimate = receiver.decode(
        Bits(np.unpackbits(np.frombuffer(base64.b64decode(stored["stream"]), np.uint8)))
    ).estimate
    assert psnr(ramps(colours == "colour").data, estimate.data) == pytest.approx(stored["psnr"], abs=1)


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
def test_the_rebuilt_avif_file_shows_what_the_encoders_own_does(subsampling, monkeypatch):
    files, saved = [], avif.saved
    monkeypatch.setattr(avif, "saved", lambda *call, **options: files.append(saved(*call, **options)) or files[-1])
    codec, pixels = avif.AVIF(subsampling=subsampling), np.stack([PHOTO, PHOTO.T, PHOTO[::-1]], axis=-1)[:33, :47]
    payload = codec.pack(pixels, 30)
    assert np.array_equal(codec.unpack(payload, pixels.shape), Pillow.open(io.BytesIO(files[0])))
    assert len(payload) < len(files[0]) - 250


@needs_hevc
def test_hevc_takes_subsampled_colour():
    assert chain("hevc", quality=80, subsampling="4:2:0").transmit(ramps()).score("psnr") > 30


@pytest.mark.parametrize("use", ["avif", pytest.param("hevc", marks=needs_hevc)])
def test_headers_leave_room_for_a_thumbnail(use):
    thumbnail = np.stack([PHOTO[::4, ::4]] * 3, axis=-1)
    assert not chain(use, 0.5).transmit(thumbnail).reception.losses


@every_codec
def test_sixteen_bits_come_back_with_a_notice_where_depth_is_dropped(use):
    deep = Image.of(ramps().data[0].astype(np.uint16) * 257)
    with pytest.warns(SoftbitWarning, match="depth is dropped"):
        result = chain(use, quality=90).transmit(deep)
    assert result.estimate.peak == 65535 and result.score("psnr") > 30


@pytest.mark.filterwarnings("error")
def test_jpeg2000_keeps_the_depth_of_grey():
    deep = np.random.default_rng(0).integers(0, 65536, (20, 30)).astype(np.uint16)
    assert chain("jpeg2000", quality=100).transmit(deep).score("psnr") > 85


def test_jpeg_codes_noise_at_its_finest():
    noise = 255 * np.random.default_rng(0).integers(0, 2, (256, 256, 3)).astype(np.uint8)
    assert chain("jpeg", quality=100, subsampling="4:4:4").transmit(noise).score("psnr") > 45


def test_flat_jpeg_tables_give_a_higher_psnr():
    flat, usual = (chain("jpeg", 1.5, tables=tables).transmit(PHOTO).score("psnr") for tables in ("flat", "standard"))
    assert flat > usual + 0.5


def test_hevc_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(ConfigError, match="pip install pillow-heif"):
        hevc.HEVC().pack(PHOTO, 20)


@pytest.mark.parametrize("use", ["jpeg", "webp", "avif", pytest.param("hevc", marks=needs_hevc)])
def test_a_budget_too_small_for_the_whole_picture_sends_a_smaller_one(use):
    noisy = (np.dstack([PHOTO, PHOTO.T, PHOTO]) * 0.7 + np.random.default_rng(0).uniform(0, 76, (128, 128, 1))).round()
    coarsest = chain(use, quality=0).transmit(noisy)
    budget = 0.8 * coarsest.score("bpp")
    with pytest.warns(SoftbitWarning, match="Nothing is sent"):
        grey = chain(use, budget, shrink=False).transmit(noisy)
    result = chain(use, budget).transmit(noisy)
    assert result.score("bpp") <= budget and not result.reception.losses
    assert result.score("psnr") > max(grey.score("psnr") + 3, coarsest.score("psnr") - 1.5)


def test_quality_rises_with_the_budget_across_the_change_of_size():
    scores = [chain("jpeg", bpp).transmit(PHOTO).score("psnr") for bpp in np.geomspace(0.03, 1, 12)]
    assert np.diff(scores).min() > 0


@pytest.mark.parametrize(
    ("use", "most"),
    [("jpeg", 6), ("jpeg2000", 1), ("webp", 30), ("avif", 14), pytest.param("hevc", 12, marks=needs_hevc)],
)
@pytest.mark.parametrize("shape", [(8, 8), (32, 32, 3), (3, 70)])
def test_a_flat_picture_costs_no_header(use, most, shape):
    codec, flat = Stage.from_config(use), np.full(shape, 128, np.uint8)
    payload = codec.pack(flat, codec.finest // 2)
    blocks = flat.size // 64 * (use in ("jpeg", "webp"))
    assert len(payload) <= most + blocks and np.abs(codec.unpack(payload, shape) - 128.0).max() <= 1


@pytest.mark.parametrize("keys", [{}, {"subsampling": "4:4:4"}, {"tables": "flat"}])
@pytest.mark.parametrize("level", [0, 30, 75, 100])
@pytest.mark.parametrize("side", [9, 128])
def test_the_rebuilt_jpeg_file_shows_what_the_encoders_own_does(keys, level, side, monkeypatch):
    files, saved = [], jpeg.saved
    monkeypatch.setattr(jpeg, "saved", lambda *call, **options: files.append(saved(*call, **options)) or files[-1])
    codec, pixels = jpeg.JPEG(**keys), np.dstack([PHOTO, PHOTO.T, PHOTO[::-1]])[:side, :side]
    payload = codec.pack(pixels, level)
    assert np.array_equal(codec.unpack(payload, pixels.shape), Pillow.open(io.BytesIO(files[0])))
    assert len(payload) < min(map(len, files)) - 230


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("use", ["jpeg2000", "webp", "avif", pytest.param("hevc", marks=needs_hevc)])
def test_a_budget_that_holds_an_exact_copy_gets_one(use):
    colour = np.dstack([PHOTO, PHOTO.T, PHOTO[::-1]])[:50, :70]
    for pixels in [PHOTO[:50, :70]] + [colour] * (use != "avif"):
        assert np.array_equal(chain(use, 24).transmit(pixels).estimate.data[0], pixels)


def test_an_exact_copy_of_12_bits_pays_for_12():
    stored = PHOTO * np.uint16(16) + np.random.default_rng(0).integers(0, 16, PHOTO.shape, np.uint16)
    result = chain("jpeg2000", 9).transmit(picture := at_depth(Image.of(stored), 12))
    assert np.array_equal(result.estimate.data, picture.data)


@pytest.mark.parametrize("use", ["jpeg", "avif"])
def test_a_codec_that_cannot_use_its_budget_says_so(use):
    with pytest.warns(SoftbitWarning, match="The rest is unused"):
        chain(use, 40).transmit(np.dstack([PHOTO, PHOTO.T, PHOTO[::-1]])[:40, :40])


def test_jpeg2000_fills_a_budget_past_70_db():
    result = chain("jpeg2000", 3).transmit(Image.of(PHOTO * np.uint16(16)))
    assert result.score("bpp") > 2.85 and result.score("psnr") > 71
