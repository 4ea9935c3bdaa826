"""WAV files in the report: the outline that is drawn above a player, and an excerpt that keeps the page small."""

import io
import wave
from contextlib import suppress

import numpy as np

_COLUMNS, _HEIGHT = 200, 100


def outline(wav: bytes) -> str:
    """Return the points of an SVG polygon, 200 by 100, around a 16-bit waveform. Any other file gives none."""
    with suppress(wave.Error, EOFError, ValueError), wave.open(io.BytesIO(wav)) as sound:
        if sound.getsampwidth() == 2 and len(values := np.frombuffer(sound.readframes(sound.getnframes()), np.int16)):
            starts = np.arange(_COLUMNS + 1) * len(values) // (_COLUMNS + 1)
            top, bottom = (
                np.rint(_HEIGHT / 2 * (1 - extreme.reduceat(values, starts) / 32768)).astype(int)
                for extreme in (np.maximum, np.minimum)
            )
            return " ".join(f"{x},{y}" for x, y in [*enumerate(top), *reversed([*enumerate(bottom)])])
    return ""


def excerpt(wav: bytes, size: int) -> bytes | None:
    """Return the start of a PCM file, with at most `size` bytes of samples, or `None` for any other file."""
    with suppress(wave.Error, EOFError), wave.open(io.BytesIO(wav)) as sound:
        file = io.BytesIO()
        with wave.open(file, "wb") as short:
            short.setparams(sound.getparams())
            short.writeframes(sound.readframes(size // (sound.getnchannels() * sound.getsampwidth())))
        return file.getvalue()
    return None
