"""Reading WAV and FLAC files through libsndfile, and writing a WAV file for a browser to play."""

import io
import math
import struct
import wave
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from softbit import MAX_SOURCE_VALUES, Array, InputError, Samples, notice

AUDIO_SUFFIXES = (".wav", ".wave", ".flac")

_FORMATS = ("WAV", "WAVEX", "RF64", "FLAC")
_BLOCK = 1 << 16
_UNKNOWN_FRAMES = 1 << 62
_OPEN_SIZE = 0x7FFF0000
"""A program that writes WAV to a pipe cannot know the size, and states at least this."""

_PLAYABLE_RATES = (8000, 96000)


def read_audio(file: Path, seconds: float | None = None) -> Samples:
    """Return a recording, or its first `seconds`, with full scale at 1: `(length,)` if mono, else `(channels, length)`.

    Samples of up to 24 bits are exact, so a recording gives the same values in every format that can hold it.
    """
    try:
        import soundfile
    except (ImportError, OSError):  # OSError: the module is there, but not libsndfile
        raise InputError(f"Reading {file} needs the extra `audio`. Run: pip install soundfile") from None

    class Sequential(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            """Otherwise soundfile seeks after each read, which fails in a FLAC file that does not state its length."""
            return False

    try:
        with file.open("rb") as handle, Sequential(_mended(handle)) as sound:
            values, rate = _samples(sound, seconds), float(sound.samplerate)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    except soundfile.LibsndfileError as error:
        reason = error.error_string.removeprefix("Error : ").rstrip(".")
        raise InputError(f"Cannot read {file}: it is damaged, or no WAV or FLAC file ({reason}).") from None
    except InputError as error:
        raise InputError(f"Cannot read {file}: {error}") from None
    if (peak := float(np.abs(values).max())) > 1:
        notice(f"{file.name} has floating-point samples up to {peak:.4g}. They are scaled down to a peak of 1.")
        values /= np.float32(peak)
    return Samples.of(values[:, 0] if values.shape[1] == 1 else values.T, sample_rate=rate)


def _samples(sound: Any, seconds: float | None) -> Array:
    """Return `(length, channels)` values. Memory follows what the file holds, whatever its header claims."""
    if sound.format not in _FORMATS:
        raise InputError(f"it holds {sound.format_info}. Convert it to WAV or FLAC.")
    stated, most = sound.frames < _UNKNOWN_FRAMES, MAX_SOURCE_VALUES // sound.channels
    wanted = sound.frames if seconds is None else min(sound.frames, max(round(seconds * sound.samplerate), 1))
    too_long = InputError(f"it has more than the limit of {MAX_SOURCE_VALUES:,} samples. Set the key `seconds`.")
    if stated and wanted > most:
        raise too_long
    blocks, length = [], 0
    while length < wanted and len(block := sound.read(min(_BLOCK, wanted - length), "float32", always_2d=True)):
        blocks.append(block)
        if (length := length + len(block)) > most:
            raise too_long
    if stated and length < wanted:
        raise InputError(f"it is cut short, after {length:,} of its {sound.frames:,} samples.")
    if length == wanted < sound.frames:
        notice(f"Only the first {seconds:g} s of longer recordings are sent. The source's key `seconds` sets that.")
    if not length:
        raise InputError("it holds no samples.")
    if not np.isfinite(values := np.concatenate(blocks)).all():
        raise InputError("it holds samples that are not finite numbers.")
    return values


def _mended(handle: BinaryIO) -> BinaryIO:
    """Return the file as libsndfile reads it rightly.

    That library takes a WAV file that is cut short for a whole one, finds no samples in one whose recorder never
    filled in the size, and drops the last samples of one that begins with an ID3 tag.
    """
    end, start = handle.seek(0, io.SEEK_END), 0
    if (tag := _bytes_at(handle, 0, 10)).startswith(b"ID3"):
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1]))
    if found := _data_chunk(handle, start, end):
        position, size = found
        unfinished = size == 0 and int.from_bytes(_bytes_at(handle, start + 4, 4), "little") <= position - start
        if size is not None and size > end - position:
            raise InputError(f"it is cut short, after {end - position:,} of its {size:,} bytes of samples.")
        if start or unfinished:
            content = bytearray(_bytes_at(handle, start, end - start))
            if unfinished:
                content[position - start - 4 : position - start] = b"\xff" * 4
            return io.BytesIO(content)
    handle.seek(0)
    return handle


def _data_chunk(handle: BinaryIO, start: int, end: int) -> tuple[int, int | None] | None:
    """Return where a WAV file's samples begin, and their size in bytes if it is stated."""
    if (kind := _bytes_at(handle, start, 4)) not in (b"RIFF", b"RIFX", b"RF64"):
        return None
    position, long_size = start + 12, None
    while position + 8 <= end:
        name, size = struct.unpack(">4sI" if kind == b"RIFX" else "<4sI", _bytes_at(handle, position, 8))
        position += 8
        if name == b"data":
            return position, size if size < _OPEN_SIZE else long_size
        if name == b"ds64":
            long_size = int.from_bytes(_bytes_at(handle, position + 8, 8), "little") or None
        if not name.strip(b"\0"):
            break
        position += size + size % 2
    return None


def _bytes_at(handle: BinaryIO, position: int, count: int) -> bytes:
    handle.seek(position)
    return handle.read(count)


def wav_bytes(values: Array, rate: float) -> bytes:
    """Return `(channels, length)` values as a 16-bit WAV file, clipped at full scale, at a rate that browsers play."""
    least, most = _PLAYABLE_RATES
    up, down = math.ceil(least / rate), math.ceil(rate / most)
    if up != down:
        values = scipy.signal.resample_poly(values, up, down, axis=1)
    file = io.BytesIO()
    with wave.open(file, "wb") as sound:
        sound.setparams((len(values), 2, round(rate * up / down), 0, "NONE", ""))
        sound.writeframes(np.rint(values.T.clip(-1, 32767 / 32768) * 32768).astype(np.int16).tobytes())
    return file.getvalue()
