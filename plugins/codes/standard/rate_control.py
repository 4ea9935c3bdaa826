"""Filling a budget with a codec whose quality comes in coarse steps, in few encodes.

One step of AV1's quantiser changes the size by about 7%, which is 0.3 dB. So the search first finds the two
levels around the budget, and then closes the gap: it encodes the picture moved a little toward a much coarser
reconstruction of itself, which makes the encoder drop the detail that paid least, or a little away from it, which
makes it keep more. Near the finest levels that gains little, so a codec may offer settings in between. The stream is
a standard one, and decoding knows nothing of this.

The steps of a search depend on the picture and the budget alone. The cache only saves repeating an encode.
"""

from __future__ import annotations

import hashlib
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from softbit import Array

if TYPE_CHECKING:
    from softbit.plugins.codes.standard.codec import Codec

CLOSE_ENOUGH = 0.004
"""The share of the budget that may stay unused: about 0.02 dB."""

_MOST_BLENDS = 4
_EASY_CUT = 0.08
_FULL_SHARE = 0.7  # about where the size would reach that of the coarse encode, at its first rate of fall
_USUAL_LOG_RANGE = 4.5  # the finest level gives about e^4.5 times the bytes of the coarsest
_CACHE_BYTES = 1 << 27


class _Cache:
    """The most recently used payloads of this process, up to a total size."""

    def __init__(self) -> None:
        self._payloads: OrderedDict[Hashable, bytes] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], bytes]) -> bytes:
        with self._lock:
            if key in self._payloads:
                self._payloads.move_to_end(key)
                return self._payloads[key]
        payload = make()
        with self._lock:
            self._size += 0 if key in self._payloads else len(payload)
            self._payloads[key] = payload
            while self._size > _CACHE_BYTES:
                self._size -= len(self._payloads.popitem(last=False)[1])
        return payload


_cache = _Cache()


class RateControl:
    """The encodes of one picture by one codec."""

    def __init__(self, codec: Codec, pixels: Array) -> None:
        self._codec, self.pixels = codec.model_copy(update={"quality": None}), pixels

    def at(self, level: int) -> bytes:
        """Return the payload at one of the codec's levels."""
        content = hashlib.sha256(self.pixels.tobytes()).digest(), self.pixels.shape, self.pixels.itemsize
        return _cache.get((self._codec, content, level), lambda: self._codec.pack(self.pixels, level))

    def best(self, room: int) -> bytes:
        """Return the payload of least squared error that the search finds within `room` bytes, or an empty one."""
        draft, finest = RateControl(self._codec.draft(), self.pixels), self._codec.finest
        level = draft._finest_within(room, finest // 2)
        if draft._codec != self._codec:
            level = self._finest_within(room, max(level, 0))
        if level < 0:
            return b""
        plain = self.at(level)
        if level == finest or _fills(len(plain), room):
            return plain
        # Adding detail is the less efficient of the two ways, and pays only if the finer level is far too large.
        base = level + (len(self.at(level + 1)) - room < max(_EASY_CUT * room, room - len(plain)))
        blends = self._blends(base, draft.at(max(level - finest // 8, 0)), room)
        return min([plain, *self._trimmed(level + 1, room), *blends], key=self._error)

    def _trimmed(self, level: int, room: int) -> Iterator[bytes]:
        """Yield the encode of the least trimmed encoder that fits, if any does."""
        for codec in self._codec.trimmed(level):
            if len(payload := RateControl(codec, self.pixels).at(level)) <= room:
                yield payload
                return

    def _finest_within(self, room: int, level: int) -> int:
        """Search from `level` for one that fills `room`, or else the finest that fits, or else -1."""
        low, high = -1, self._codec.finest + 1
        slope, excesses = _USUAL_LOG_RANGE / self._codec.finest, dict[int, float]()
        while True:
            size = len(self.at(level))
            low, high = (level, high) if size <= room else (low, level)
            if high - low == 1 or _fills(size, room):
                return low
            excess = _excess(size, room)
            if low in excesses or high in excesses:
                other = low if low in excesses else high
                slope = (excess - excesses[other]) / (level - other)
            elif excesses:
                # Where sizes stand still, as for a flat picture, the steps grow until they reach an end.
                other = next(reversed(excesses))
                slope = max((excess - excesses[other]) / (level - other), slope / 4)
            excesses[level] = excess
            level = min(max(math.floor(level - excess / slope), low + 1), high - 1)

    def _blends(self, level: int, coarse: bytes, room: int) -> Iterator[bytes]:
        """Yield the encodes that fit, of the picture moved toward `coarse` or away from it by ever better shares."""
        toward = self._decoded(coarse) - self.pixels
        # Without dither, rounding would swallow small moves, and the size would not follow the share evenly.
        dithered = self.pixels + (np.random.default_rng(0).random(toward.shape, np.float32) - 0.5)
        start = excess = _excess(len(self.at(level)), room)
        usual = slope = min(_excess(len(coarse), room) - start, -0.1) / _FULL_SHARE
        share = 0.0
        for _ in range(_MOST_BLENDS):
            share -= excess / slope
            blend = np.clip(np.rint(dithered + np.float32(share) * toward), 0, np.iinfo(self.pixels.dtype).max)
            payload = RateControl(self._codec, blend.astype(self.pixels.dtype)).at(level)
            if len(payload) <= room:
                yield payload
            if _fills(len(payload), room):
                return
            excess = _excess(len(payload), room)
            slope = min(max((excess - start) / share, 2 * usual), usual / 2) if share else usual

    def _decoded(self, payload: bytes) -> Array:
        return self._codec.unpack(payload, self.pixels.shape).astype(np.float32)

    def _error(self, payload: bytes) -> float:
        return float(np.square(self._decoded(payload) - self.pixels).sum(dtype=np.float64))


def _fills(size: int, room: int) -> bool:
    return room * (1 - CLOSE_ENOUGH) <= size <= room


def _excess(size: int, room: int) -> float:
    """How far a size is above the middle of those that fill the room: a logarithm, which is near linear in levels."""
    return math.log(size / (room * (1 - CLOSE_ENOUGH / 2)))
