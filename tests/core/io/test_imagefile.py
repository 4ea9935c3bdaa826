import struct
import zlib

import numpy as np
import pytest
from PIL import Image as Pillow

import softbit as sb

RNG = np.random.default_rng(0)
GREY, COLOUR = RNG.integers(0, 256, (5, 7), np.uint8), RNG.integers(0, 256, (5, 7, 3), np.uint8)


def reread(tmp_path, picture, name, **options):
    if isinstance(picture, bytes):
        (tmp_path / name).write_bytes(picture)
    else:
        picture.save(tmp_path / name, **options)
    return sb.read_image(tmp_path / name).data[0]


@pytest.mark.parametrize("name", ["a.png", "a.pgm", "a.tif"])
def test_16_bit_grey_keeps_its_depth(tmp_path, name):
    pixels = RNG.integers(0, 65536, (5, 7), np.uint16)
    read = reread(tmp_path, Pillow.fromarray(pixels), name)
    assert read.dtype == np.uint16 and np.array_equal(read, pixels)


@pytest.mark.parametrize("suffix", [".png", ".ppm", ".tif"])
def test_16_bit_colour_keeps_its_depth(tmp_path, suffix):
    pixels = RNG.integers(0, 65536, (5, 7, 3), np.uint16)
    assert np.array_equal(reread(tmp_path, sb.image_bytes(sb.Image.of(pixels), suffix), f"a{suffix}"), pixels)
    assert np.abs(np.asarray(Pillow.open(tmp_path / f"a{suffix}")) - pixels / 257).max() <= 1


def tiff(pixels, order="<", compression=1, planar=False, more=()):
    """Write a TIFF by hand, with a strip for each plane."""
    stored = pixels.astype(pixels.dtype.newbyteorder(order))
    strips = [plane.tobytes() for plane in (np.moveaxis(stored, 2, 0) if planar else [stored])]
    strips = [zlib.compress(strip) if compression == 8 else strip for strip in strips]
    lengths, colour = [len(strip) for strip in strips], pixels.ndim == 3
    tags = {256: pixels.shape[1], 257: len(pixels), 258: 8 * pixels.itemsize, 259: compression, 262: 1 + colour}
    tags |= {277: 1 + 2 * colour, 278: len(pixels), 284: 1 + planar, 339: 1 + "uif".index(pixels.dtype.kind)}
    tags |= dict(more) | {273: 8, 279: lengths[0]}
    entries = {tag: struct.pack(f"{order}HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items()}
    body = b"".join(strips)
    for tag, values in {273: np.cumsum([8, *lengths[:2]]), 279: lengths}.items() if planar else ():
        entries[tag] = struct.pack(f"{order}HHII", tag, 3, 3, 8 + len(body))
        body += struct.pack(f"{order}3H", *values)
    head = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(body))
    return head + body + struct.pack(f"{order}H", len(tags)) + b"".join(map(entries.get, sorted(tags))) + bytes(4)


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize(("compression", "planar"), [(1, False), (8, False), (1, True), (8, True)])
def test_16_bit_colour_tiff_keeps_its_depth(tmp_path, order, compression, planar):
    pixels = RNG.integers(0, 65536, (5, 7, 3), np.uint16)
    assert np.array_equal(reread(tmp_path, tiff(pixels, order, compression, planar), "a.tif"), pixels)


@pytest.mark.parametrize("pixels", [GREY, GREY * np.uint16(256)], ids=["8 bits", "16 bits"])
def test_a_tiff_on_its_side_or_with_white_as_zero_is_read_as_it_is_shown(tmp_path, pixels):
    assert np.array_equal(reread(tmp_path, tiff(pixels, more={274: 6}), "a.tif"), np.rot90(pixels, -1))
    assert np.array_equal(reread(tmp_path, tiff(~pixels, more={262: 0}), "a.tif"), pixels)


@pytest.mark.parametrize("compression", [1, 8])
@pytest.mark.parametrize(
    ("order", "kind", "white"), [("<", "u4", 2**32 - 1), ("<", "i4", 255), (">", "i4", 255), (">", "f4", 1)]
)
def test_a_tiff_of_32_bits_is_scaled(tmp_path, compression, order, kind, white):
    shades = np.array([[0, 51, 102], [153, 204, 255]])
    with pytest.warns(sb.SoftbitWarning, match="scaled to 16 bits"):
        read = reread(tmp_path, tiff((shades * white / 255).astype(kind), order, compression), "a.tif")
    assert np.array_equal(read, shades * 257)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P2\n# note\n3 1\n# more\n15\n0 5 15\n", [0, 85, 255]),
        (b"P5 3 1 100\n\x00\x14\x64", [0, 51, 255]),
        (b"P2\r\n3 1\r\n1023\r\n0 341 1023\r\n", [0, 21845, 65535]),
        (b"P3 1 1 1023 0 341 # x\n1023", [[0, 21845, 65535]]),
    ],
)
def test_netpbm_is_read_at_the_right_brightness(tmp_path, content, expected):
    assert reread(tmp_path, content, "a.pgm").tolist() == [expected]


def test_palettes_single_bits_and_cmyk_are_read_as_shown(tmp_path):
    paletted = Pillow.fromarray(COLOUR).quantize()
    assert np.array_equal(reread(tmp_path, paletted, "a.gif"), np.asarray(paletted.convert("RGB")))
    assert np.array_equal(reread(tmp_path, Pillow.fromarray(GREY), "grey.gif"), GREY)
    assert np.array_equal(reread(tmp_path, Pillow.fromarray(GREY > 99), "a.png"), 255 * (GREY > 99))
    assert np.array_equal(reread(tmp_path, Pillow.fromarray(COLOUR).convert("CMYK"), "a.tif"), COLOUR)


def test_transparency_is_shown_on_white_with_a_notice(tmp_path):
    pixels = np.array([[[10, 20, 30, 255], [10, 20, 30, 0]]], np.uint8)
    with pytest.warns(sb.SoftbitWarning, match="transparency"):
        assert reread(tmp_path, Pillow.fromarray(pixels), "a.png").tolist() == [[[10, 20, 30], [255, 255, 255]]]


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Pillow.Exif()
    exif[0x0112] = 6
    pixels = np.kron([[0, 255]], np.ones((8, 8))).astype(np.uint8)
    read = reread(tmp_path, Pillow.fromarray(pixels), "PHOTO.JPG", exif=exif)
    assert np.abs(read.astype(int) - np.rot90(pixels, -1)).max() < 4


def test_unreadable_files_are_named(tmp_path):
    whole = sb.image_bytes(sb.Image.of(RNG.integers(0, 256, (64, 64), np.uint8)))
    with pytest.raises(sb.InputError, match=r"cut\.png.*cut short"):
        reread(tmp_path, whole[:2000], "cut.png")
    with pytest.raises(sb.InputError, match=r"notes\.png is not a picture"):
        reread(tmp_path, b"hello", "notes.png")
    with pytest.raises(sb.InputError, match=r"huge\.pgm is larger than the limit"):
        reread(tmp_path, b"P5 10000 10000 255\n", "huge.pgm")
    with pytest.raises(sb.InputError, match=r"gone\.png: No such file"):
        sb.read_image(tmp_path / "gone.png")


def test_a_12_bit_tiff_has_the_same_brightness_on_the_full_scale(tmp_path):
    packed = np.array([[0xFF, 0xF5, 0x55]], np.uint8)  # 0xFFF and 0x555, in three bytes
    assert reread(tmp_path, tiff(packed, more={256: 2, 258: 12}), "a.tif").tolist() == [[0xFFFF, 0x5555]]
