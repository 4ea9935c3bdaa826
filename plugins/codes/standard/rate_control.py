"""Filling a budget with a codec whose quality comes in coarse steps, in few encodes.

One step of AV1's quantiser changes the size by about 7%, which is 0.3 dB. So the search first finds the two
levels around the budget, and then closes the gap from above: it encodes, at the finer level, the picture moved
a little toward a much coarser reconstruction of itself. The encoder then drops the detail that paid least. The
stream is a standard one, and decoding knows nothing of this.

The steps of a search depend on the picture and the budget alone. The cache only saves repeating an encode.
"""

from __future__ import annotations

import hashlib
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import numpy as np

from softbit import Array

if TYPE_CHECKING:
    from softbit.plugins.codes.standard.codec import Codec

CLOSE_ENOUGH = 0.004
"""The share of the budget that may stay unused: about 0.02 dB."""

_MOST_BLENDS = 4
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

    def at(self, level: float) -> bytes:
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
        if level == finest or len(plain) >= room * (1 - CLOSE_ENOUGH):
            return plain
        return min([plain, *self._blends(level + 1, draft.at(max(level - finest // 8, 0)), room)], key=self._error)

    def _finest_within(self, room: int, level: int) -> int:
        """Search from `level` for the finest one that fits, or -1. The logarithm of size is near linear in it."""
        low, high = -1, self._codec.finest + 1
        slope, previous = _USUAL_LOG_RANGE / self._codec.finest, None
        while True:
            excess = math.log(len(self.at(level)) / room)
            low, high = (level, high) if excess <= 0 else (low, level)
            if high - low == 1:
                return low
            if previous:
                # Where sizes stand still, as for a flat picture, the steps grow until they reach an end.
                slope = max((excess - previous[1]) / (level - previous[0]), slope / 4)
            previous = level, excess
            level = min(max(math.floor(level - excess / slope), low + 1), high - 1)

    def _blends(self, level: int, coarse: bytes, room: int) -> list[bytes]:
        """Return the encodes that fit, of the picture moved toward `coarse` by shares found by false position."""
        toward = self._decoded(coarse) - self.pixels
        aim = room * (1 - CLOSE_ENOUGH / 2)
        over, under = (0.0, math.log(len(self.at(level)) / aim)), (1.0, min(math.log(len(coarse) / aim), 0.0))
        fitting = []
        for _ in range(_MOST_BLENDS):
            share = over[0] + (under[0] - over[0]) * over[1] / (over[1] - under[1])
            blend = np.rint(self.pixels + np.float32(share) * toward).astype(self.pixels.dtype)
            payload = RateControl(self._codec, blend).at(level)
            if len(payload) > room:
                over = share, math.log(len(payload) / aim)
                continue
            fitting.append(payload)
            if len(payload) >= room * (1 - CLOSE_ENOUGH):
                break
            under = share, math.log(len(payload) / aim)
        return fitting

    def _decoded(self, payload: bytes) -> Array:
        return self._codec.unpack(payload, self.pixels.shape).astype(np.float32)

    def _error(self, payload: bytes) -> float:
        return float(np.square(self._decoded(payload) - self.pixels).sum(dtype=np.float64))
