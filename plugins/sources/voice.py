"""Synthetic speech: glottal pulses and noise through resonators that move from phone to phone.

It is a small cascade formant synthesiser. Like speech, its output has pitch, formants, hiss, pauses and a wide range
of loudness, and it needs no recording.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from softbit import Array, Randomness, Samples, kernel


class _Phone(NamedTuple):
    formants: tuple[float, float, float]
    """In Hz, for a man's voice."""

    voicing: float
    milliseconds: float
    hiss: float = 0
    hiss_centre: float = 3000


_PHONES = {
    "iy": _Phone((290, 2200, 2950), 1, 150),
    "ih": _Phone((400, 1900, 2550), 1, 110),
    "eh": _Phone((520, 1800, 2500), 1, 130),
    "aa": _Phone((720, 1100, 2500), 1, 190),
    "ao": _Phone((580, 880, 2500), 1, 200),
    "ow": _Phone((500, 950, 2350), 1, 160),
    "uw": _Phone((330, 850, 2250), 0.9, 130),
    "er": _Phone((470, 1330, 1650), 0.9, 150),
    "ax": _Phone((520, 1400, 2500), 0.7, 80),
    "w": _Phone((290, 620, 2150), 0.5, 90),
    "y": _Phone((260, 2100, 3000), 0.5, 100),
    "g": _Phone((200, 1800, 2300), 0.06, 80, 0.01, 1900),
    "s": _Phone((320, 1400, 2600), 0, 130, 0.05, 3700),
    "sh": _Phone((300, 1850, 2700), 0, 140, 0.08, 2600),
    "f": _Phone((340, 1100, 2100), 0, 110, 0.015, 3200),
    "_": _Phone((500, 1500, 2500), 0, 150),
}
_SENTENCES = "_ w iy w er ax w eh iy ax y ih er ax g ow uw _ _ sh iy s ao ax f ih sh _"
"""We were away a year ago. She saw a fish."""

_UPPER_FORMANTS = (3400, 4400, 5500, 6700, 8000)
_BANDWIDTHS = np.array([70, 100, 160, 220, 280, 350, 450, 600])
_HISS_BANDWIDTH = 900
_OPEN_SHARE = 0.6
_OVERSAMPLED = 48000
_PEAK, _ROOM_NOISE = 0.5, 3e-4
_TRAINING_VOICES, _TRAINING_PHONES = 6, 24


def sample_voice() -> Samples:
    """Return two sentences in a man's voice: 3.5 seconds at 8 kHz."""
    return _speak(_SENTENCES.split(), 110, 1, 8000, next(Randomness("voice").generators()))


@cache
def training_voices(rate: int) -> tuple[Samples, ...]:
    """Return phones in random order, from speakers of other pitches and sizes than the sample's."""
    voices = []
    for random in Randomness("training voices", range(_TRAINING_VOICES)).generators():
        phones = [str(phone) for phone in random.choice([*_PHONES, "_", "_"], _TRAINING_PHONES)]
        voices.append(_speak(phones, random.uniform(125, 240), random.uniform(1.04, 1.2), rate, random))
    return tuple(voices)


def _speak(names: Sequence[str], pitch: float, scale: float, rate: int, random: np.random.Generator) -> Samples:
    """`pitch` is in Hz, and `scale` multiplies the formants. Synthesis runs at 48 kHz, so that pulses do not alias."""
    phones = [_PHONES[name] for name in names]
    ends = np.cumsum([phone.milliseconds for phone in phones]) / 1000
    starts, time = np.append(0, ends[:-1]), np.arange(round(ends[-1] * _OVERSAMPLED)) / _OVERSAMPLED

    def track(targets: Sequence[float], glide: float) -> Array:
        """Hold each phone's target, but for the share `glide` at each of its ends."""
        knots = np.column_stack([starts + glide * (ends - starts), ends - glide * (ends - starts)])
        values: Array = np.interp(time, knots.ravel(), np.repeat(targets, 2))
        return values

    stress = random.uniform(0, 1, len(phones)).tolist()
    melody = pitch * (1.1 - 0.25 * time / ends[-1]) * (0.92 + 0.2 * track(stress, 0.5))
    opening = np.cumsum(melody) / _OVERSAMPLED % 1 / _OPEN_SHARE
    # The slope of a glottal flow of t^2 - t^3, with some breath while the glottis is open.
    pulses = np.where(opening < 1, 2 * opening - 3 * opening**2 + 0.05 * random.normal(size=len(time)), 0)
    voiced = pulses * track([phone.voicing for phone in phones], 0.15) * (0.5 + 0.5 * track(stress, 0.5))
    moving = [track([phone.formants[k] for phone in phones], 0.35) for k in range(3)]
    fixed = [np.full(len(time), float(formant)) for formant in _UPPER_FORMANTS]
    for formant, bandwidth in zip(moving + fixed, _BANDWIDTHS, strict=True):
        voiced = _resonate(voiced, scale * formant / _OVERSAMPLED, bandwidth / _OVERSAMPLED)
    centre = scale * track([phone.hiss_centre for phone in phones], 0.1)
    hiss = np.diff(_resonate(random.normal(size=len(time)), centre / _OVERSAMPLED, _HISS_BANDWIDTH / _OVERSAMPLED))
    hiss = np.append(hiss / hiss.std(), 0) * track([phone.hiss for phone in phones], 0.2)
    sound = scipy.signal.resample_poly(voiced / np.abs(voiced).max() + hiss, rate, _OVERSAMPLED)
    sound = _PEAK * sound / np.abs(sound).max() + _ROOM_NOISE * random.normal(size=len(sound))
    # On the grid of a 16-bit file, so that the last digits of a processor's arithmetic make no difference.
    return Samples.of((np.rint(sound * 32768) / 32768).astype(np.float32), sample_rate=float(rate))


@kernel
def _resonate(signal: Array, centres: Array, bandwidth: float) -> Array:
    """Filter through two poles that move, with a gain of 1 at 0 Hz. Frequencies are in cycles per sample."""
    out, radius = np.empty(len(signal)), np.exp(-np.pi * bandwidth)
    last = before = 0.0
    for t in range(len(signal)):
        b, c = 2 * radius * np.cos(2 * np.pi * centres[t]), -radius * radius
        before, last = last, (1 - b - c) * signal[t] + b * last + c * before
        out[t] = last
    return out
