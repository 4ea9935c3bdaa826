"""What all the channels must do: carry any channel code, survive extremes, and serve `softbit corrupt`."""

from pathlib import Path

import numpy as np
import pytest

import softbit as sb

BITS = sb.Randomness("message").bits(1200)[0]
CLEAN = [
    {"use": "bsc", "p": 0},
    {"use": "bec", "p": 0},
    {"use": "awgn", "esn0_db": 25},
    {"use": "qam", "order": 64, "esn0_db": 25},
    {"use": "qam", "order": 256, "ebn0_db": 25, "demapper": "max_log"},
    {"use": "rayleigh", "order": 16, "esn0_db": 25},
    {"use": "gilbert_elliott", "p_good": 0, "p_bad": 0},
    {"use": "packet_loss", "p": 0},
    {"use": "replay", "path": "clean.txt"},
    {"use": "shannon", "esn0_db": 25},
]
DECODERS = {"viterbi": "convolutional", "bcjr": "convolutional", "sum_product": "ldpc", "min_sum": "ldpc"}


@pytest.fixture(autouse=True)
def _patterns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, marks in {"clean": "0", "half": "01", "ruin": "1", "rare": "0" * 9 + "1"}.items():
        Path(f"{name}.txt").write_text(marks)


@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize("channel", CLEAN, ids=lambda channel: channel["use"])
def test_a_clean_channel_leaves_no_errors(channel, decoder):
    chain = sb.Chain.from_config({"stages": [{"use": DECODERS[decoder], "decoder": decoder}], "channel": channel})
    assert chain.transmit(BITS, trials=2).score("ber") == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("channel", "rate"),
    [
        ({"use": "gilbert_elliott", "p_good": 1, "p_bad": 1}, 0),
        ({"use": "gilbert_elliott", "p_good": 0.5, "p_bad": 0.5}, 0.5),
        ({"use": "gilbert_elliott", "p_good": 0, "p_bad": 1, "to_bad": 0.1, "state_known": True}, 0),
        ({"use": "packet_loss", "p": 1}, 0.5),
        ({"use": "replay", "path": "half.txt"}, 0.5),
        ({"use": "replay", "path": "ruin.txt"}, 0),
        ({"use": "rayleigh", "ebn0_db": 400, "block": "frame"}, 0),
        ({"use": "qam", "ebn0_db": -400}, 0.5),
    ],
)
def test_extremes_stay_finite(channel, rate):
    result = sb.Chain(channel=channel).transmit(BITS)
    assert np.isfinite(result.received.data).all()
    assert result.score("ber") == pytest.approx(rate, abs=0.1 * rate)


@pytest.mark.parametrize("use", ["awgn", "rayleigh"])
def test_samples_may_be_strided_silent_or_empty_but_not_nan(use):
    chain = sb.Chain(channel={"use": use, "esn0_db": 10})
    values = np.linspace(-1, 1, 40) * (1 + 2j)
    strided, listed = (chain.transmit(sb.Samples.of(form)).estimate.data for form in (values[::2], list(values[::2])))
    assert np.array_equal(strided, listed)
    assert not chain.transmit(sb.Samples.of(np.zeros(5))).estimate.data.any()
    assert chain.transmit(sb.Samples.of(np.zeros(0))).estimate.size == 0
    with pytest.raises(sb.InputError, match="2"):
        chain.transmit(sb.Samples.of([0, 1, np.nan]))


@pytest.mark.parametrize(
    ("use", "settings", "wrong", "erased"),
    [
        ("qam", ["order=4", "ebn0_db=0"], 0.0786, 0),
        ("rayleigh", ["esn0_db=0"], 0.1464, 0),
        ("gilbert-elliott", ["p_good=0", "p_bad=0.5", "to_bad=0.1", "to_good=0.4"], 0.1, 0),
        ("packet_loss", ["p=0.25", "packet=8"], 0, 0.25),
        ("replay", ["path=rare.txt"], 0.1, 0),
        ("replay", ["path=rare.txt", "marks=losses"], 0, 0.1),
    ],
)
def test_corrupt_writes_hard_and_soft_bits(softbit_command, use, settings, wrong, erased):
    bits = sb.Randomness("file").bits(160_000)[0]
    np.packbits(bits).tofile("sent.bin")
    options = ["--channel", use, *(word for setting in settings for word in ("--set", setting))]
    assert softbit_command("corrupt", "sent.bin", "hard.bin", *options).status == 0
    assert softbit_command("corrupt", "sent.bin", "soft.bin", *options, "--soft", "float32").status == 0
    llrs = np.fromfile("soft.bin", "<f4")
    assert np.array_equal(np.unpackbits(np.fromfile("hard.bin", np.uint8)), llrs < 0)
    assert (np.mean(llrs * (1 - 2.0 * bits) < 0), np.mean(llrs == 0)) == pytest.approx((wrong, erased), rel=0.05)
