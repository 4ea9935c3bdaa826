"""A stream is found in a recording as radios really make them, and the receiver says what it found."""

import re
import tracemalloc

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

import softbit as sb
from softbit.link import streams

PICTURE = pywt.data.camera()[100:164, 200:280]
BITS = sb.Chain(stages=["wavelet", "quantizer", "flc", "concatenate", "convolutional"], budget={"bpp": 3})
SYMBOLS = sb.Chain(stages=[{"use": "analog", "estimator": "linear"}], budget={"bandwidth_ratio": 1})


def psnr(reception):
    return 10 * np.log10(255**2 / np.mean((reception.estimate.data[0] - PICTURE.astype(float)) ** 2))


@pytest.fixture(scope="module", params=[True, False], ids=["format 2", "format 1"])
def sent(request):
    return sb.encode(BITS, PICTURE, check=request.param)


def packed(bits, **keys):
    return np.packbits(bits, **keys).tobytes()


RECORDINGS = {
    "every bit inverted": lambda bits: packed(1 - bits),
    "4 bytes before it": lambda bits: b"\x1a\xcf\xfc\x1d" + packed(bits),
    "1 bit before it": lambda bits: packed(np.r_[1, bits]),
    "its first 1 bit missing": lambda bits: packed(bits[1:]),
    "80,003 bits before it and every bit inverted": lambda bits: packed(
        np.r_[np.random.default_rng(0).integers(0, 2, 80_003), 1 - bits]
    ),
    "one bit in each byte": lambda bits: bits.tobytes(),
    "one bit in each byte and every bit inverted": lambda bits: (49 - bits).tobytes() + b"\r\n",
    "one bit in each byte and 3 bits before it": lambda bits: b"\xef\xbb\xbf" + (48 + bits).tobytes(),
    "one bit in each byte and 70,001 bits before it": lambda bits: (
        np.random.default_rng(0).integers(64, 255, 70_001, np.uint8).tobytes() + bits.tobytes() * 9
    ),
    "one bit in each byte and 1 bit before it": lambda bits: b"x" + (1 - 2 * bits.astype(np.int8)).tobytes(),
    "each byte's lowest bit first": lambda bits: packed(bits, bitorder="little"),
}


@pytest.mark.parametrize("found", RECORDINGS)
def test_a_recording_of_bits_gives_the_clean_picture(sent, found):
    bits = np.unpackbits(np.frombuffer(sb.corrupt(sent, {"use": "bsc", "p": 0.003}), np.uint8))
    reception = sb.decode(BITS, RECORDINGS[found](bits))
    assert np.array_equal(reception.estimate.data, sb.decode(BITS, sent).estimate.data)
    assert reception.notes[0] == f"The stream was found with {found}."


def test_soft_values_may_begin_late(sent):
    values = np.frombuffer(sb.corrupt(sent, {"use": "awgn", "esn0_db": 3}, soft="float32"), "<f4")
    late = np.r_[np.random.default_rng(1).normal(0, 8, 777), -values].astype("<f4")
    reception = sb.decode(BITS, late.tobytes(), soft="float32")
    assert np.array_equal(reception.estimate.data, sb.decode(BITS, sent).estimate.data)


def test_the_errors_that_were_corrected_are_counted(sent):
    noisy = sb.corrupt(sent, {"use": "bsc", "p": 0.003}, seed=3)
    errors = (int.from_bytes(sent[:-1]) ^ int.from_bytes(noisy[:-1])).bit_count()
    assert errors > 20 and sb.decode(BITS, noisy[:-1] + sent[-1:]).notes[0].startswith(
        f"Corrected {errors} errors in 1"
    )


@settings(max_examples=20)
@given(st.integers(300, 1500), st.integers(8, 60))
def test_a_burst_that_no_packet_check_sees_fails_the_check_of_the_whole(start, length):
    sent = sb.encode(BITS, PICTURE)
    reception = sb.decode(BITS, sent[:start] + bytes(length) + sent[start + length :])
    changed = not np.array_equal(reception.estimate.data, sb.decode(BITS, sent).estimate.data)
    assert not changed or "check of the whole" in reception.losses[0][1]


def test_a_stream_without_that_check_says_so():
    assert "no check of the whole" in sb.decode(BITS, sb.encode(BITS, PICTURE, check=False)).notes[-1]
    assert "check" not in " ".join(sb.decode(BITS, sb.encode(BITS, PICTURE)).notes)


def forged(height, width):
    """A stream of no stages whose header claims any size."""
    side = sb.SideWriter()
    side.count(0)
    side.fixed(0, 2)
    side.count(height, 9)
    side.count(width, 9)
    chain = sb.Chain(stages=["jpeg"], side_info="sent")
    return chain, packed(chain.sent_header.encode(side.to_bits())) + bytes(2000)


@pytest.mark.parametrize(("size", "words"), [((16384, 16384), "allow-large"), ((0, 0), "none"), ((5, 0), "0 x 5")])
def test_a_size_that_the_stream_cannot_describe_is_refused(size, words):
    with pytest.raises(sb.StreamError, match=words):
        sb.decode(*forged(*size))


def test_a_long_stream_of_which_next_to_nothing_arrived_needs_the_flag():
    chain = sb.Chain(stages=[{"use": "quantizer", "bits": 5}, "flc"])
    start = sb.encode(chain, pywt.data.camera())[:300]
    with pytest.raises(sb.StreamError, match=r"1,310,720 bits.*allow-large"):
        sb.decode(chain, start)
    assert sb.decode(chain, start, allow_large=True).estimate.shape == (512, 512)


@pytest.mark.parametrize(
    ("stages", "side", "kept", "words"),
    [
        ([{"use": "quantizer", "step": 16}, {"use": "flc", "decoder": "forward_backward"}], 256, 200, "bits"),
        ([{"use": "quantizer", "step": 0.16}, {"use": "flc", "decoder": "forward_backward"}], 32, 400, "pairs"),
    ],
)
def test_a_short_stream_that_asks_for_much_work_needs_the_flag(stages, side, kept, words):
    chain, picture = sb.Chain(stages=stages), np.resize(np.arange(255, -1, -5).astype(np.uint8), (side, side))
    stream = sb.encode(chain, picture)[:kept]
    with pytest.raises(sb.StreamError, match=f"{words}.*allow-large"):
        sb.decode(chain, stream)
    estimate = sb.decode(chain, stream, allow_large=True, training=[sb.Image.of(picture[:8, :52])]).estimate
    assert np.abs(estimate.data[0, 0, :8] - picture[0, :8].astype(int)).max() <= 16


@pytest.fixture(scope="module")
def symbols():
    clean = sb.encode(SYMBOLS, PICTURE)
    return np.frombuffer(sb.corrupt(clean, {"use": "complex_awgn", "esn0_db": 10}), "<c8")


def test_symbols_have_unit_power_and_keep_to_the_budget():
    values = np.frombuffer(sb.encode(sb.Chain(stages=["analog"], budget={"bandwidth_ratio": 0.7}), PICTURE), "<c8")
    assert 0.99 * 3584 < len(values) <= 3584
    assert np.mean(np.abs(values) ** 2) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("channel", ["complex_awgn", "awgn"])
def test_a_file_of_symbols_scores_as_the_simulation_does(channel):
    noisy = {"use": channel, "esn0_db": 7}
    reception = sb.decode(SYMBOLS, sb.corrupt(sb.encode(SYMBOLS, PICTURE), noisy))
    simulated = sb.Chain.from_config(dict(SYMBOLS) | {"channel": noisy, "side_info": "sent"}).transmit(
        PICTURE, trials=8
    )
    assert psnr(reception) == pytest.approx(simulated.score("psnr"), abs=0.4)
    assert float(re.search(r"SNR of (\S+) dB", reception.notes[0])[1]) == pytest.approx(7, abs=0.4)


@pytest.mark.parametrize("gain", [1e-12, -3j, 32767 * np.exp(2j), 1e20])
@pytest.mark.parametrize("lead", [b"", bytes(8000), b"RIFF", b"abc"], ids=len)
def test_symbols_may_have_any_gain_and_begin_late(symbols, gain, lead):
    reception = sb.decode(SYMBOLS, lead + (symbols * gain).astype("<c8").tobytes() + b"end")
    assert psnr(reception) == pytest.approx(psnr(sb.decode(SYMBOLS, symbols.tobytes())), abs=0.01)


@pytest.mark.parametrize("offset", [0.1, 0.3j, -0.5 + 0.5j])
def test_symbols_may_have_a_dc_offset(symbols, offset):
    reception = sb.decode(SYMBOLS, ((symbols + offset) * 0.01j).astype("<c8").tobytes())
    assert psnr(reception) > psnr(sb.decode(SYMBOLS, symbols.tobytes())) - 0.5


def test_symbols_may_have_i_and_q_exchanged(symbols):
    reception = sb.decode(SYMBOLS, (1j * symbols.conj()).astype("<c8").tobytes())
    assert "spectrum inverted" in reception.notes[0] and psnr(reception) > 30


def test_symbols_are_found_amid_noise(symbols):
    noise = (np.random.default_rng(2).normal(size=40_000) * 0.2).view(complex)
    reception = sb.decode(SYMBOLS, np.r_[noise, symbols, noise].astype("<c8").tobytes())
    assert "20,000 symbols before it" in reception.notes[0] and not reception.losses
    with pytest.raises(sb.StreamError, match="unreadable"):
        sb.decode(SYMBOLS, noise.astype("<c8").tobytes())


@pytest.mark.parametrize("bad", [np.nan, np.inf, 3e38, 0])
def test_symbols_that_are_no_numbers_count_as_erased(symbols, bad):
    damaged = symbols.copy()
    damaged[[5, 6, 700, 701, 4000, 4001]] = bad
    reception = sb.decode(SYMBOLS, damaged.tobytes())
    assert "6 symbols" in reception.notes[-1] and psnr(reception) > psnr(sb.decode(SYMBOLS, symbols.tobytes())) - 0.3


def test_cut_symbols_give_a_worse_picture_or_one_message(symbols):
    whole, cut = (sb.decode(SYMBOLS, symbols.tobytes()[:length]) for length in (None, 36_003))
    assert 15 < psnr(cut) < psnr(whole) and "missing" in cut.losses[0][1]
    for content in (b"", symbols[:100].tobytes(), symbols[:600].tobytes(), np.full(999, np.nan, "<c8").tobytes()):
        with pytest.raises(sb.StreamError, match="header"):
            sb.decode(SYMBOLS, content)


def test_the_wrong_kind_of_file_is_named(symbols):
    with pytest.raises(sb.StreamError, match="not complex64"):
        sb.decode(SYMBOLS, sb.encode(BITS, PICTURE))
    with pytest.raises(sb.StreamError, match="another chain"):
        sb.decode(sb.Chain(stages=[{"use": "analog", "block": 4}]), symbols.tobytes())
    with pytest.raises(sb.InputError, match="not complex64"):
        sb.corrupt(sb.encode(BITS, PICTURE), {"use": "complex_awgn", "esn0_db": 3})
    with pytest.warns(sb.SoftbitWarning, match="seems to hold symbols"):
        sb.corrupt(symbols.tobytes(), {"use": "bsc", "p": 0.1})


@pytest.mark.parametrize(("chain", "soft"), [(BITS, None), (BITS, "int8"), (SYMBOLS, None)])
def test_a_long_recording_takes_no_memory_for_what_follows_the_stream(chain, soft):
    sent, noise = sb.encode(chain, PICTURE), np.random.default_rng(0).bytes(1 << 20) * 60
    sent = sb.corrupt(sent, {"use": "awgn", "esn0_db": 9}, soft=soft) if soft else sent
    clean, long = sb.decode(chain, sent, soft=soft), sent + noise
    tracemalloc.start()
    try:
        assert np.array_equal(sb.decode(chain, long, soft=soft).estimate.data, clean.estimate.data)
        with pytest.raises(sb.StreamError, match="unreadable"):
            sb.decode(chain, noise, soft=soft)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("opening", [700, 901, 3000])
@pytest.mark.parametrize("chain", [BITS, SYMBOLS], ids=["bits", "symbols"])
def test_a_header_or_a_stream_may_reach_past_what_is_read_first(monkeypatch, chain, opening):
    recording = bytes(8) + sb.encode(chain, PICTURE)
    whole = sb.decode(chain, recording)
    monkeypatch.setattr(streams, "_OPENING", opening)
    reception = sb.decode(chain, recording)
    assert np.array_equal(reception.estimate.data, whole.estimate.data)
    assert (reception.notes, reception.losses) == (whole.notes, ())


def test_an_empty_file_and_a_cut_header_are_named(symbols):
    with pytest.raises(sb.StreamError, match="empty"):
        sb.decode(SYMBOLS, b"")
    with pytest.raises(sb.StreamError, match="ends within its header"):
        sb.decode(SYMBOLS, symbols[:600].tobytes())
