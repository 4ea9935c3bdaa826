"""`encode` and `decode` with packets, and with a range of error rates."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import pywt

from softbit.plugins.fec import PacketRadio

GREY = pywt.data.camera()[60:160, 180:300]


@pytest.fixture
def command(softbit_command):
    PIL.Image.fromarray(GREY).save("a.png")
    PIL.Image.fromarray(GREY.T).save("b.png")
    return softbit_command


def pixels(name):
    return np.asarray(PIL.Image.open(name), float)


def error(name, original=GREY):
    return np.mean((pixels(name) - original) ** 2)


def test_two_stations_together_get_what_neither_has_alone(command):
    assert "40 packets of 128 bytes" in command("encode", "a.png", "p.bin", "--packets", 40, "--packet-bytes", 128).out
    sent = Path("p.bin").read_bytes()
    Path("north.bin").write_bytes(b"noise" + sent[: 15 * 128])
    Path("south.bin").write_bytes(sent[22 * 128 - 9 :])
    assert "15 packets, " in command("decode", "north.bin", "north.png").out
    assert "33 packets, complete" in command("decode", "north.bin", "south.bin", "north.bin", "both.png").out
    assert error("both.png") < 30 < error("north.png")


def test_further_packets_in_kiss_frames_join_the_first(command):
    options = ["--packets", 20, "--id", 3, "--call-sign", "n0call/p", "--loss", "0.1..0.5"]
    command("encode", "a.png", "first.bin", *options, "--numbers", "0..9")
    command("encode", "a.png", "more.kiss", *options, "--numbers", "20..29", "--kiss")
    assert Path("more.kiss").read_bytes().count(b"\xc0\x00") == 10
    assert "Picture 3 from N0CALL/P: 20 packets, complete" in command("decode", "first.bin", "more.kiss", "o.png").out


def test_pictures_with_one_id_are_each_written(command):
    for name in "ab":
        command("encode", f"{name}.png", f"{name}.bin", "--packets", 20, "--call-sign", "../K1A")
    command("decode", "a.bin", "b.bin", "out.png")
    (other,) = Path().glob("out-___K1A-0-*.png")
    assert error("out.png") < 30 and error(other, GREY.T) < 30


def test_too_few_packets_say_how_many_more_are_needed(command):
    command("encode", "a.png", "p.bin", "--packets", 100, "--packet-bytes", 64, "--numbers", 7)
    finished = command("decode", "p.bin", "out.png")
    assert finished.status == 2 and "more for a first picture" in finished.err and not Path("out.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--kiss"], "--kiss concerns packets"),
        (["--packets", 0], "from 1 to 65,535"),
        (["--packets", 9, "--loss", "30%"], "--loss takes a share"),
        (["--packets", 9, "--loss", 30], "--loss takes a share below 1"),
        (["--chain", "packets", "--bpp", 0.01], "less than one packet"),
        (["--packets", 9, "--bpp", 1], "not both"),
        (["--packets", 9, "--ber", 0.01], "--parity"),
        (["--packets", 9, "--chain", "pswic-uep"], "makes no packets"),
        (["--ber", "0.1..0.01"], "or a range"),
    ],
)
def test_bad_options_are_named(command, options, message):
    finished = command("encode", "a.png", "p.bin", *options)
    assert finished.status == 2 and message in " ".join(finished.err.split()) and not Path("p.bin").exists()


def test_noise_is_said_to_be_neither_packets_nor_a_stream(command):
    Path("noise.bin").write_bytes(np.random.default_rng(0).bytes(3000))
    assert "no packet either" in " ".join(command("decode", "noise.bin", "o.png").err.split())


def test_on_a_pipe_the_picture_is_rewritten_whole_as_packets_arrive(command, monkeypatch):
    packets, errors = PacketRadio().packets(GREY, 30), []

    class Pipe:
        def read1(self, most):
            if Path("live.png").exists():
                errors.append(error("live.png"))
            return packets.pop() if packets else b""

    monkeypatch.setattr(sys, "stdin", type("Input", (), {"buffer": Pipe()}))
    assert command("decode", "-", "live.png").status == 0
    assert errors == sorted(errors, reverse=True) and len(set(errors)) > 1
    assert {file.name for file in Path().iterdir() if file.suffix in (".png", ".part")} == {
        "a.png",
        "b.png",
        "live.png",
    }


@pytest.mark.slow
def test_packets_cross_real_pipes(command):
    def run(*arguments, given=b""):
        program = Path(sys.executable).with_name("softbit")
        return subprocess.run([program, *arguments], input=given, capture_output=True, check=True).stdout

    sent = run("encode", "-", "-", "--packets", "20", given=Path("a.png").read_bytes())
    arrived = run("corrupt", "-", "-", "--ber", "0.002", given=sent)
    assert len(sent) == 20 * 256 and error(io.BytesIO(run("decode", "-", "-", given=arrived))) < 30


@pytest.mark.parametrize("worst", [0.05, 0.2])
def test_a_stream_for_a_range_of_error_rates_gives_a_picture_at_both_ends(command, worst):
    chain = ["--chain", "pswic-graceful"]
    assert command("encode", "a.png", "s.bin", *chain, "--bpp", 6, "--ber", f"0.002..{worst}").status == 0
    for ber in (0.002, worst):
        command("corrupt", "s.bin", f"{ber}.bin", "--ber", ber)
        assert command("decode", f"{ber}.bin", f"{ber}.png", *chain).status == 0
    assert error("0.002.png") < error(f"{worst}.png") < GREY.var() / 3
