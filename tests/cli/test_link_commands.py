import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import pywt

STUDY = """
channel = { use = "bsc", p = 0.01 }
budget = { bpp = 2 }
sweep = { channel.p = [0.001, 0.1] }
chains.coded.stages = ["ycbcr", "wavelet", "quantizer", "flc", "concatenate", "crc", "convolutional"]
chains.bare.stages = ["ycbcr", "wavelet", "quantizer", "flc"]
"""


@pytest.fixture
def command(softbit_command):
    Path("mine.toml").write_text(STUDY)
    grey = pywt.data.camera()[60:160, 180:300]
    PIL.Image.fromarray(np.dstack([grey, grey, 255 - grey])).save("in [é].png")

    def run(name, *arguments):
        return softbit_command(name, *arguments, *(["--study", "mine.toml"] if name != "corrupt" else []))

    assert run("encode", "in [é].png", "sent.bin", "--bpp", 4).status == 0
    return run


def pixels(name):
    return np.asarray(PIL.Image.open(name), float)


def test_a_picture_crosses_a_noisy_link(command):
    assert 0.9 * 6000 < Path("sent.bin").stat().st_size <= 6000
    assert "of 4" in command("corrupt", "sent.bin", "noisy.bin", "--ber", 0.005).out
    assert Path("noisy.bin").read_bytes() != Path("sent.bin").read_bytes()
    assert "120 x 100 pixels\nNo loss" in command("decode", "noisy.bin", "out.png").out
    assert np.mean((pixels("out.png") - pixels("in [é].png")) ** 2) < 0.1 * pixels("in [é].png").var()


def test_soft_bits_from_any_channel(command):
    command("corrupt", "sent.bin", "noisy.i8", "--channel", "awgn", "--set", "esn0_db=2", "--soft", "INT8")
    assert Path("noisy.i8").stat().st_size == 8 * Path("sent.bin").stat().st_size
    command("decode", "noisy.i8", "soft.png", "--soft", "int8")
    command("decode", "sent.bin", "clean.png")
    assert np.array_equal(pixels("soft.png"), pixels("clean.png"))


def test_a_budget_too_small_for_the_header_is_told(command):
    status, _, message = command("encode", "in [é].png", "out.bin", "--bpp", 0.001)
    assert status == 0 and "over its budget" in message


def test_losses_are_told(command):
    Path("cut.bin").write_bytes(Path("sent.bin").read_bytes()[:3000])
    status, text, _ = command("decode", "cut.bin", "out.png")
    assert status == 0 and "Lost: " in text and pixels("out.png").shape == (100, 120, 3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["decode", "sent.bin", "out.png", "--chain", "bare"], "another chain"),
        (["decode", "mine.toml", "out.png"], "mine.toml"),
        (["decode", "absent.bin", "out.png"], "absent.bin"),
        (["decode", "sent.bin", "out.xyz"], ".xyz"),
        (["decode", "sent.bin", "out.png", "--soft", "float"], "'float32'"),
        (["decode", "sent.bin", "out.png", "--chain", "codde"], "'coded'"),
        (["encode", "mine.toml", "out.bin"], "mine.toml"),
        (["encode", "in [é].png", "in [é].png"], "would be lost"),
        (["encode", "in [é].png", "out.bin", "--bpp", "-1"], "--bpp: "),
        (["encode", "sample:camera", "in [é].png"], "would be lost"),
        (["encode", "in [é].png", "out.bin", "--ratio", "1:12"], "--ratio: "),
        (["encode", "in [é].png", "no/out.bin"], "folder"),
        (["corrupt", "sent.bin", "out.bin"], "--ber"),
        (["corrupt", "sent.bin", "out.bin", "--ber", "5"], "probability"),
        (["corrupt", "sent.bin", "out.bin", "--channel", "awgm"], "'awgn'"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_fault_gives_one_message_and_leaves_no_file(command, arguments, words):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    status, _, message = command(*arguments)
    assert (status, message.count("\n")) == (2, 1) and words in message
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_running_out_of_memory_gives_one_message(command, monkeypatch):
    monkeypatch.setattr("softbit.encode", lambda *_: np.empty(1 << 60, np.uint8))
    status, _, message = command("encode", "in [é].png", "out.bin")
    assert (status, message.count("\n")) == (2, 1) and "Out of memory" in message


def test_encode_reads_the_picture_as_the_study_does(command):
    assert command("encode", "in [é].png", "grey.bin", "--set", "source.grey=true").status == 0
    command("decode", "grey.bin", "out.png")
    assert pixels("out.png").shape == (100, 120)


@pytest.mark.parametrize("key", ["budget.bpp", "sweep.budget.bpp"])
def test_a_list_of_values_is_refused_for_one_stream(command, key):
    status, _, message = command("encode", "in [é].png", "out.bin", "--set", f"{key}=[1,2]")
    assert status == 2 and "single value" in message and not Path("out.bin").exists()


def test_corrupt_does_not_write_a_stream_over_a_picture(command):
    before = Path("in [é].png").read_bytes()
    assert command("corrupt", "sent.bin", "in [é].png", "--ber", 0.01).status == 2
    assert Path("in [é].png").read_bytes() == before


def test_decoding_onto_a_photo_keeps_it_and_decoding_again_adds_no_copy(command):
    photo = Path("in [é].png").read_bytes()
    assert "in [é].old1.png" in command("decode", "sent.bin", "in [é].png").err
    command("corrupt", "sent.bin", "noisy.bin", "--ber", 0.02)
    assert command("decode", "noisy.bin", "in [é].png").status == 0
    assert [file.read_bytes() for file in Path().glob("*.old*")] == [photo]


def test_symbols_cross_the_link_as_complex64(command):
    Path("mine.toml").write_text('channel = { use = "complex_awgn", esn0_db = 9 }\nchains.analog.stages = ["analog"]')
    assert "symbols as complex64" in command("encode", "in [é].png", "sent.c64", "--ratio", "1/4").out
    assert 0.98 * 9000 < Path("sent.c64").stat().st_size / 8 <= 9000
    command("corrupt", "sent.c64", "noisy.c64", "--channel", "complex_awgn", "--set", "esn0_db=13")
    assert "an SNR of 1" in command("decode", "noisy.c64", "out.png").out
    assert np.mean((pixels("out.png") - pixels("in [é].png")) ** 2) < 0.01 * pixels("in [é].png").var()
    assert "ends in symbols" in command("encode", "in [é].png", "sent.c64", "--ber", 0.1).err


def test_the_three_commands_form_a_pipe(command):
    def piped(content, *arguments):
        study = ["--study", "mine.toml"] if arguments[0] != "corrupt" else []
        line = [sys.executable, "-c", "import softbit.cli; softbit.cli.main()", *arguments, *study]
        return subprocess.run(line, input=content, capture_output=True, check=True).stdout

    sent = piped(Path("in [é].png").read_bytes(), "encode", "-", "-", "--bpp", "4")
    assert sent == Path("sent.bin").read_bytes()
    picture = piped(piped(sent, "corrupt", "-", "-", "--ber", "0.001"), "decode", "-", "-")
    command("decode", "sent.bin", "out.png")
    assert picture == Path("out.png").read_bytes() and not Path("-").exists()


def test_a_study_that_drops_the_colours_says_so_and_how_to_keep_them(softbit_command):
    colour = np.random.default_rng(0).integers(0, 256, (24, 24, 3), np.uint8)
    PIL.Image.fromarray(colour).save("colour.png")
    PIL.Image.fromarray(colour[..., 0]).save("grey.png")
    chain = ("--study", "vlc-map", "--chain", "flc", "--bpp", 30)
    assert "--set source.grey=false" in softbit_command("encode", "colour.png", "a.bin", *chain).err
    assert "in grey" not in softbit_command("encode", "grey.png", "a.bin", *chain).err
    assert "in grey" not in softbit_command("encode", "colour.png", "a.bin", *chain, "--set", "source.grey=false").err
    assert softbit_command("decode", "a.bin", "a.png", *chain[:4]).status == 0
    assert PIL.Image.open("a.png").mode == "RGB"
