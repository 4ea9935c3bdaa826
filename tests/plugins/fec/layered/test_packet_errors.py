import numpy as np
import pytest

import softbit as sb
from softbit.plugins.fec.layered import packet_errors
from softbit.plugins.fec.layered.packet_code import PacketCode
from softbit.plugins.fec.layered.packet_errors import count_failures, error_rates


def code(*stages, size=100):
    return PacketCode([sb.Stage.from_config(stage) for stage in ("crc", *stages)], size)


def bsc(p):
    return sb.Channel.from_config({"use": "bsc", "p": p})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SOFTBIT_CACHE", str(tmp_path))
    monkeypatch.setattr(packet_errors, "_counted", {})
    return tmp_path / "error-rates"


def in_a_new_process(*arguments):
    packet_errors._counted.clear()
    return count_failures(*arguments)


def test_rates_match_their_closed_forms():
    p = 0.01
    expected = [1 - (1 - bit) ** 116 for bit in (3 * p**2 - 2 * p**3, p)]
    assert error_rates([code("repetition"), code()], bsc(p), 1 << 20) == pytest.approx(expected, rel=0.3)


def test_a_bad_code_after_a_good_one_is_found_out():
    good = code({"use": "rcpc", "rate": "1/2"})
    wasteful = code(*[{"use": "crc", "polynomial": "crc64"}] * 3)
    rates = error_rates([good, wasteful, code()], bsc(0.004), 1 << 16)
    assert wasteful.length > good.length and rates[0] < 0.01 and rates[1] > 0.2


def test_stored_counts_are_used_and_equal_fresh_ones(folder, monkeypatch):
    fresh = count_failures(code(), bsc(0.001), 1 << 14)
    monkeypatch.setattr(packet_errors, "_simulated", None)
    assert in_a_new_process(code(), bsc(0.001), 1 << 14) == fresh
    assert len(list(folder.iterdir())) == 1


def test_whatever_changes_the_counts_changes_the_key(folder):
    viterbi, listed = ({"use": "rcpc", "decoder": decoder} for decoder in ("viterbi", "list_viterbi"))
    cases = [(code(), 0.01, 800), (code(), 0.02, 800), (code(), 0.01, 900), (code(size=99), 0.01, 800)]
    cases += [(code(viterbi), 0.01, 800), (code(listed), 0.01, 800)]
    for own, p, effort in cases:
        count_failures(own, bsc(p), effort)
    assert len(list(folder.iterdir())) == len(cases)


def test_a_channel_that_is_edited_under_the_same_name_is_simulated_again():
    def edition(flips):
        class Mine(sb.Channel):
            name = "mine"

            def transmit(self, sent, noise):
                return sb.Bits(sent.data ^ (np.arange(sent.size) < flips))

        return Mine()

    assert [count_failures(code(), edition(flips), 800) for flips in (0, 1)] == [(0, 8), (1, 8)]


@pytest.mark.parametrize("content", [b"", b"[3, ", b"\xff\xfe\x00", b"[9, 2]", b"[0, 0]", b'["a", 1]', b"7"])
def test_a_spoilt_file_is_replaced(folder, content):
    fresh = count_failures(code(), bsc(0.001), 1 << 12)
    (file,) = folder.iterdir()
    sound = file.read_bytes()
    file.write_bytes(content)
    assert in_a_new_process(code(), bsc(0.001), 1 << 12) == fresh and file.read_bytes() == sound


def test_a_cache_that_cannot_be_written_changes_nothing(tmp_path, monkeypatch):
    fresh = count_failures(code(), bsc(0.001), 1 << 12)
    (tmp_path / "file").touch()
    monkeypatch.setenv("SOFTBIT_CACHE", str(tmp_path / "file"))
    assert in_a_new_process(code(), bsc(0.001), 1 << 12) == fresh
