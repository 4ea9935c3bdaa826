import io
import struct
import sys
import wave

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.sources import Audio

STEREO = (np.random.default_rng(0).normal(size=(9000, 2)) * 3000).astype(np.int16)
ID3 = b"ID3\3\0\0\0\0\1\2" + bytes(130)


@pytest.fixture(scope="module")
def soundfile():
    return pytest.importorskip("soundfile")


def pcm(values=STEREO, width=2, rate=8000):
    """A WAV file by the standard library, which shares no code with the reader."""
    file, words = io.BytesIO(), values.astype("<i4").reshape(-1, 1) + 128 * (width == 1)
    with wave.open(file, "wb") as sound:
        sound.setparams((values.shape[1], width, rate, 0, "NONE", ""))
        sound.writeframes(words.astype("<i4").view(np.uint8)[:, :width].tobytes())
    return file.getvalue()


def saved(soundfile, kind, subtype="PCM_16", values=STEREO, **more):
    file = io.BytesIO()
    soundfile.write(
        file, values / 32768 if subtype in ("FLOAT", "DOUBLE") else values, 8000, subtype, format=kind, **more
    )
    return file.getvalue()


def with_sizes(wav, riff, data):
    return wav[:4] + struct.pack("<I", riff) + wav[8:40] + struct.pack("<I", data) + wav[44:]


def with_length(flac, samples):
    """The count of samples is the last 36 bits of these five bytes of STREAMINFO."""
    return flac[:21] + ((flac[21] & 0xF0) << 32 | samples).to_bytes(5) + flac[26:]


def read(folder, content, name="a.wav", **keys):
    (folder / name).write_bytes(content)
    return next(Audio(path=str(folder / name), **keys).items())


def played(media):
    with wave.open(io.BytesIO(media.content)) as sound:
        values = np.frombuffer(sound.readframes(sound.getnframes()), "<i2").reshape(-1, sound.getnchannels())
        return values, sound.getframerate()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(1, 6), st.integers(1, 384_000), st.integers(1, 50))
def test_any_depth_rate_and_channels(soundfile, tmp_path_factory, width, channels, rate, length):
    top = 1 << 8 * width - 1
    values = np.random.default_rng(rate).integers(-top, top, (length, channels))
    stream = read(tmp_path_factory.mktemp("pcm"), pcm(values, width, rate)).stream
    assert stream.sample_rate == rate and stream.shape == (channels, length)[channels == 1 :]
    assert np.array_equal(np.atleast_2d(stream.data[0]), (values.T / top).astype(np.float32))


def test_every_way_of_saving_gives_the_same_item(soundfile, tmp_path):
    wav, flac = pcm(), saved(soundfile, "FLAC")
    ways = {
        "flac": flac,
        "flac, 24 bits": saved(soundfile, "FLAC", "PCM_24"),
        "flac from a pipe": with_length(flac, 0),
        "flac with tags": ID3 + flac + b"TAG" + bytes(125),
        "wav with tags": ID3 + wav + b"TAG" + bytes(125),
        "wav from ffmpeg's pipe": with_sizes(wav, 0xFFFFFFFF, 0xFFFFFFFF),
        "wav from sox's pipe": with_sizes(wav, 0x7FFFF024, 0x7FFFF000),
        "wav never closed": with_sizes(wav, 36, 0),
        "wav with no sizes": with_sizes(wav, 0, 0),
        "wav with an odd chunk first": wav[:36] + b"note\3\0\0\0abc\0" + wav[36:],
        "big-endian": saved(soundfile, "WAV", endian="BIG"),
        **{kind: saved(soundfile, kind, "PCM_24") for kind in ("WAVEX", "RF64")},
        **{subtype: saved(soundfile, "WAV", subtype) for subtype in ("PCM_32", "FLOAT", "DOUBLE")},
    }
    clean = read(tmp_path, wav).digest
    assert [way for way, content in ways.items() if read(tmp_path, content, "звук [1].WAV").digest != clean] == []
    assert read(tmp_path, pcm(rate=16000)).digest != clean


def test_telephone_files_are_expanded(soundfile, tmp_path):
    for law in ("ULAW", "ALAW"):
        error = read(tmp_path, saved(soundfile, "WAV", law)).stream.data[0] * 32768 - STEREO.T
        assert 10 * np.log10(STEREO.var() / error.var()) == pytest.approx(37.5, abs=1)


def test_a_bad_file_is_named_with_its_fault(soundfile, tmp_path):
    flac = saved(soundfile, "FLAC")
    faults = [
        (pcm()[:20000], "cut short"),
        (saved(soundfile, "RF64")[:20000], "cut short"),
        (flac[:20000], "cut short|damaged"),
        (flac[:20000] + bytes(40) + flac[20040:], "cut short|damaged"),
        (with_length(flac, 1 << 35), "limit of 268,435,456"),
        (b"", "no WAV or FLAC"),
        (b"time,value\n0,1\n" * 9, "no WAV or FLAC"),
        (pcm(STEREO[:0]), "no samples"),
        (saved(soundfile, "AIFF"), "holds AIFF"),
        (saved(soundfile, "WAV", "FLOAT", np.array([0, np.nan])), "not finite"),
    ]
    for content, fault in faults:
        with pytest.raises(sb.InputError, match=rf"a\.wav: .*({fault})"):
            read(tmp_path, content)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sampled_from(["WAV", "RF64", "FLAC"]), st.integers(0, 110), st.binary(min_size=1, max_size=4))
def test_a_damaged_header_gives_sound_or_a_message(soundfile, tmp_path_factory, kind, place, damage):
    content = saved(soundfile, kind, values=STEREO[:200])
    try:
        with sb.collected_notices():
            item = read(tmp_path_factory.mktemp("bad"), content[:place] + damage + content[place + len(damage) :])
    except sb.InputError as error:
        item = str(error)
    if isinstance(item, str):
        assert "a.wav" in item
    else:
        assert item.stream.size and item.stream.sample_rate > 0 and np.abs(item.stream.data).max() <= 1


def test_floats_past_full_scale_are_scaled_and_not_clipped(soundfile, tmp_path):
    with sb.collected_notices() as notices:
        stream = read(tmp_path, saved(soundfile, "WAV", "FLOAT", 32768.0 * np.array([1, -4, 2]))).stream
    assert stream.data.tolist() == [[0.25, -1, 0.5]] and "up to 4" in notices[0]


def test_mono_and_seconds(soundfile, tmp_path):
    assert read(tmp_path, pcm(), seconds=2).stream.shape == (2, 9000)
    with pytest.warns(sb.SoftbitWarning, match="first 0.5 s"):
        stream = read(tmp_path, pcm(), mono=True, seconds=0.5).stream
    assert np.array_equal(stream.data[0], STEREO[:4000].mean(axis=1) / 32768)


def test_a_folder_and_a_training_set_that_holds_the_test(soundfile, tmp_path):
    (tmp_path / "deep").mkdir()
    files = {"deep/a.wav": pcm(STEREO // 2), "b.FLAC": saved(soundfile, "FLAC", values=STEREO[::-1, 0])}
    for name, content in (files | {"._b.wav": b"", "notes.txt": b""}).items():
        (tmp_path / name).write_bytes(content)
    source, sent = Audio(path=str(tmp_path)), sb.Item("x", sb.Samples.of(STEREO[:500].T / 32768, sample_rate=8000))
    with sb.collected_notices() as notices:
        assert [item.name for item in source.items()] == ["b.FLAC", "deep/a.wav"]
        assert [stream.shape for stream in source.training(sent, str(tmp_path))] == [(2, 9000)] * 2
    assert "notes.txt" in notices[0] and ["as deep/a.wav" in text for text in notices if "flatter" in text] == [True]


def test_only_files_need_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "soundfile", None)
    assert Audio().present(next(Audio().items()).stream).media_type == "audio/wav"
    with pytest.raises(sb.InputError, match="extra `audio`"):
        read(tmp_path, pcm())


def test_what_is_played():
    values, rate = played(Audio().present(sb.Samples.of(STEREO.T / 32768, sample_rate=44100)))
    assert np.array_equal(values, STEREO) and rate == 44100
    values, _ = played(Audio().present(sb.Samples(np.tile([3.0, -3.0], 50_000), sample_rate=8000)))
    assert len(values) == 80_000 and values[:2, 0].tolist() == [32767, -32768]


@pytest.mark.parametrize("rate", [1000, 384_000])
def test_a_rate_that_browsers_refuse_keeps_its_pitch_and_length(rate):
    tone = sb.Samples(np.sin(2 * np.pi * 200 * np.arange(rate) / rate) / 2, sample_rate=rate)
    values, new = played(Audio().present(tone))
    assert 8000 <= new <= 96000 and len(values) == new and np.abs(np.fft.rfft(values[:, 0])).argmax() == 200


def test_the_voice_has_a_pitch_and_the_formants_of_its_vowel():
    vowel = next(Audio().items()).stream.data[0, 2300:2700].astype(float)  # the "ee" of "we"
    lags = np.correlate(vowel, vowel, "full")[len(vowel) - 1 :]
    assert 105 < 8000 / (40 + lags[40:160].argmax()) < 140
    sharp = np.diff(vowel) * np.hamming(len(vowel) - 1)
    lags = np.correlate(sharp, sharp, "full")[len(sharp) - 1 :]
    poles = np.roots([1, *-scipy.linalg.solve_toeplitz(lags[:8], lags[1:9])])
    assert np.sort(np.angle(poles[poles.imag > 0]))[:3] * 4000 / np.pi == pytest.approx([290, 2200, 2950], rel=0.12)


def test_a_receiver_learns_the_rate_from_the_stream_and_trains_on_other_voices():
    voice = next(Audio(seconds=1).items()).stream
    chain = sb.Chain(stages=[{"use": "dpcm", "levels": 8}, {"use": "flc", "decoder": "markov_1d"}], channel="bsc")
    result = chain.transmit(voice)
    blind = chain.receiver(result.transmission.briefing).decode(result.received).estimate
    assert blind.sample_rate == 8000 and np.array_equal(blind.data, result.estimate.data)
    sent = voice.data[0]
    for other in Audio.examples(voice.layout()):
        fit = scipy.signal.correlate(other.data[0], sent).max()
        assert fit < 0.5 * np.linalg.norm(sent) ** 2
