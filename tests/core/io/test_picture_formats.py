"""Deep, rare and damaged files, made by other libraries than those that read them where that can be done."""

import io
import subprocess
import sys

import numpy as np
import pytest
import pywt
import tifffile
from PIL import Image as Pillow

import softbit as sb

imagecodecs = pytest.importorskip("imagecodecs")
pillow_heif = pytest.importorskip("pillow_heif")

RNG = np.random.default_rng(0)
DEEP = RNG.integers(0, 65536, (18, 37, 3), np.uint16)
SMOOTH = np.dstack([pywt.data.camera()[100:164, at : at + 80] for at in (200, 204, 208)])


@pytest.fixture
def read(tmp_path):
    def pixels(content, name="picture"):
        (tmp_path / name).write_bytes(content)
        return sb.read_image(tmp_path / name).data[0]

    return pixels


def tiff(pixels, **options):
    tifffile.imwrite(file := io.BytesIO(), pixels, **options)
    return file.getvalue()


def saved(kind, frames=1, **options):
    first, *more = (Pillow.fromarray(np.roll(SMOOTH, 9 * frame, 0)) for frame in range(frames))
    first.save(file := io.BytesIO(), kind, **options, **({"save_all": True, "append_images": more} if more else {}))
    return file.getvalue()


def heic(mode, pixels):
    pillow_heif.encode(mode, pixels.shape[1::-1], pixels.tobytes(), file := io.BytesIO(), quality=-1, chroma=444)
    return file.getvalue()


@pytest.mark.parametrize("bits", [10, 12, 16])
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("container", ["jp2", "j2k"])
def test_jpeg2000_is_read_at_its_depth(read, bits, colour, container):
    stored = (DEEP if colour else DEEP[..., 0]) >> 16 - bits
    stored[0, 0] = 2**bits - 1
    file = imagecodecs.jpeg2k_encode(stored, codecformat=container, bitspersample=bits, reversible=True)
    assert np.array_equal(read(file), np.rint(stored * (65535 / (2**bits - 1))))


@pytest.mark.parametrize("bits", [10, 12])
def test_avif_is_read_at_its_depth(read, bits):
    stored = DEEP >> 16 - bits
    file = imagecodecs.avif_encode(stored, 100, bitspersample=bits, speed=10)
    assert np.array_equal(read(file), np.rint(stored * (65535 / (2**bits - 1))))


def test_heic_is_read_at_its_depth(read):
    assert np.abs(read(heic("RGB", SMOOTH)).astype(int) - SMOOTH).max() <= 2
    deep = read(heic("RGB;16", SMOOTH * np.uint16(257)))
    assert deep.dtype == np.uint16 and np.abs(deep / 257 - SMOOTH).max() < 1


@pytest.mark.parametrize("kind", ["f2", "f4", "f8"])
@pytest.mark.parametrize("colour", [False, True])
def test_floating_point_tiff_is_scaled(read, kind, colour):
    shades = SMOOTH if colour else SMOOTH[..., 0]
    with pytest.warns(sb.SoftbitWarning, match="range 0 to 1"):
        pixels = read(tiff((shades / 255).astype(kind), photometric=1 + colour, compression="zlib", predictor=True))
    assert np.abs(pixels / 257 - shades).max() < 0.1


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_deep_picture_is_turned_as_pillow_turns_a_plain_one(read, orientation):
    tag = {"extratags": [(274, "H", 1, orientation)]}
    assert np.array_equal(read(tiff(SMOOTH * np.uint16(257), **tag)) // 257, read(tiff(SMOOTH, **tag)))


@pytest.mark.parametrize("channels", [2, 4])
@pytest.mark.parametrize("kind", ["png", "jpeg2k", "tiff"])
def test_deep_transparency_is_shown_on_white(read, kind, channels):
    stored = np.dstack([DEEP[..., : channels - 1], np.full_like(DEEP[..., 0], 65535)])
    stored[0, :, -1] = 0
    tags = {"photometric": "rgb" if channels == 4 else "minisblack", "extrasamples": ["unassalpha"]}
    with pytest.warns(sb.SoftbitWarning, match="transparency"):
        pixels = read(tiff(stored, **tags) if kind == "tiff" else getattr(imagecodecs, f"{kind}_encode")(stored))
    assert (pixels[0] == 65535).all() and np.array_equal(pixels[1:], stored[1:, :, :-1].squeeze())


def test_deep_cmyk_is_read_as_shown(read):
    inks = np.dstack([~DEEP, np.zeros_like(DEEP[..., 0])])
    assert np.array_equal(read(tiff(inks, photometric="separated")), DEEP)


def test_without_extras_common_files_are_read_and_the_others_name_the_extra(tmp_path):
    files = {
        "lzw.tif": tiff(DEEP, compression="lzw", predictor=True, byteorder=">"),
        "tiles.tif": tiff(DEEP, compression="lzw", predictor=True, tile=(16, 16)),
        "planes.tif": tiff(np.moveaxis(DEEP, 2, 0), compression="zlib", photometric="rgb", planarconfig="separate"),
        "a.png": imagecodecs.png_encode(DEEP),
        "a.jp2": imagecodecs.jpeg2k_encode(DEEP),
        "a.avif": imagecodecs.avif_encode(DEEP >> 6, bitspersample=10, speed=10),
        "a.heic": heic("RGB", SMOOTH),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    script = """
import sys
sys.modules.update(imagecodecs=None, pillow_heif=None)
import softbit, zlib
for name in sys.argv[1:]:
    try:
        with softbit.collected_notices() as told:
            print(zlib.crc32(softbit.read_image(name).data), *told)
    except softbit.InputError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-c", script, *files], cwd=tmp_path, capture_output=True, text=True)
    *whole, jpeg2000, avif, photo = run.stdout.splitlines()
    assert whole == [str(imagecodecs.zlib_crc32(DEEP.tobytes()))] * 4
    assert "extra `images`" in jpeg2000 and "extra `images`" in avif and "extra `hevc`" in photo


DAMAGED = {
    "three.tif": lambda: saved("TIFF", 3),
    "deep.tif": lambda: tiff(np.stack([DEEP] * 3), compression="zlib"),
    "moving.gif": lambda: saved("GIF", 3),
    "moving.png": lambda: saved("PNG", 2),
    "deep.png": lambda: imagecodecs.png_encode(DEEP),
    "a.avif": lambda: saved("AVIF", speed=10),
    "deep.jp2": lambda: imagecodecs.jpeg2k_encode(DEEP),
    "a.heic": lambda: heic("RGB", SMOOTH),
    "a.webp": lambda: saved("WEBP"),
    "a.jpg": lambda: saved("JPEG"),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_file_gives_a_picture_or_a_message_that_names_it(read, name):
    whole, messages = DAMAGED[name](), []
    cut = [whole[: len(whole) * eighths // 8] for eighths in range(8)]
    for content in cut + [whole[:at] + bytes(16) + whole[at + 16 :] for at in range(8, 400, 16)]:
        try:
            with sb.collected_notices():
                assert read(content, name).size
        except sb.InputError as error:
            messages.append(str(error))
    assert len(messages) > 3 and all(name in message and "\n" not in message for message in messages)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".ppm", ".jp2", ".j2k", ".webp", ".bmp", ".ras", ".tga", ".pcx"])
@pytest.mark.parametrize("pixels", [SMOOTH[:5, :7], SMOOTH[:4, :6], SMOOTH[:5, :7, 0]], ids=["odd", "even", "grey"])
def test_a_written_picture_is_exact(suffix, pixels):
    file = sb.image_bytes(sb.Image.of(pixels), suffix.upper())
    opened = Pillow.open(io.BytesIO(file))
    assert opened.format == Pillow.registered_extensions()[suffix]
    assert np.array_equal(opened.convert("RGB" if pixels.ndim == 3 else "L"), pixels)
    assert file.startswith(b"\xff\x4f\xff\x51") == (suffix == ".j2k")


@pytest.mark.parametrize("suffix", [".jpg", ".avif", ".gif"])
def test_a_format_that_changes_the_picture_says_so(suffix):
    with pytest.warns(sb.SoftbitWarning, match="changes the picture"):
        sb.image_bytes(sb.Image.of(SMOOTH), suffix)


@pytest.mark.parametrize(("suffix", "width"), [(".webp", 16384), (".jpg", 65501), (".gif", 65536), (".png", 0)])
def test_a_size_that_the_format_cannot_hold_is_refused(suffix, width):
    with pytest.raises(sb.InputError, match=f"{width:,} x 1"):
        sb.image_bytes(sb.Image.of(np.zeros((1, width), np.uint8)), suffix)


@pytest.mark.parametrize(
    "source", [{"use": "image", "path": "a.png"}, {"use": "npy", "path": "a.npy", "holds": "image"}]
)
def test_12_bits_in_16_score_against_their_own_peak(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = SMOOTH[..., 0] * np.uint16(16)
    np.save("a.npy", stored)
    Pillow.fromarray(stored).save("a.png")
    with pytest.warns(sb.SoftbitWarning, match="depth = 12"):
        next(sb.Source.from_config(source).items())
    with pytest.raises(sb.InputError, match=r"a\.(png|npy): `depth` is 10"):
        next(sb.Source.from_config(source | {"depth": 10}).items())
    picture = next(sb.Source.from_config(source | {"depth": 12}).items()).stream
    result = sb.Chain(stages=[{"use": "jpeg2000", "quality": 50}]).transmit(picture)
    error = np.mean((result.estimate.data[0] * (4095 / 65535) - stored) ** 2)
    assert result.score("psnr") == pytest.approx(10 * np.log10(4095**2 / error), abs=0.01)
