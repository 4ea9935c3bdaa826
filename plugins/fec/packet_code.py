"""One member of a family of channel codes: it encodes packets, decodes them, and knows how often that fails."""

import hashlib
import json
import math
import os
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from softbit import (
    Array,
    Bits,
    Chain,
    Channel,
    Component,
    Encoding,
    Randomness,
    Receiver,
    Registry,
    Signal,
    Stage,
    Stream,
)

_ENOUGH_FAILURES = 50
_FEW_FAILURES = 4
_PACKETS_IN_FRAME = 8
_BATCH_BITS = 1 << 20
_GAIN_PER_CODE = (2, 10)

_counted: dict[str, tuple[int, int]] = {}


class PacketCode:
    """Some stages, such as a CRC and a convolutional code, applied to packets of `size` bits."""

    def __init__(self, stages: Sequence[Stage], size: int) -> None:
        self.stages, self.size = tuple(stages), size

    @cached_property
    def length(self) -> int:
        """The bits of a packet on the channel."""
        signal = Signal({"source": Bits.layout_of(self.size)})
        for stage in self.stages:
            signal = stage.forecast(signal, Encoding())
        return signal.size

    @cached_property
    def _chain(self) -> Chain:
        return Chain(stages=self.stages)

    @cached_property
    def _receiver(self) -> Receiver:
        return self._chain.receiver_for(Bits.layout_of(self.size))

    def encode(self, packets: Array) -> Array:
        """Turn `(count, size)` bits into `(count, length)`."""
        return self._chain.encode(Bits(packets)).wire.data

    def decode(self, received: Stream) -> tuple[Array, Array]:
        """Return the bits of each packet in the frames of `received`, and whether it is known to be wrong."""
        lost = None if received.lost is None else received.lost.reshape(-1, self.length)
        packets = received.with_data(received.data.reshape(-1, self.length), lost)
        bits, failed = np.zeros((packets.frames, self.size), np.uint8), np.ones(packets.frames, bool)
        # No code fills more gaps than it has redundancy, and a list decoder would take long to find that out.
        hopeful = np.ones_like(failed) if lost is None else lost.sum(axis=1) <= self.length - self.size
        if hopeful.any():
            decoded = self._receiver.decode(packets if hopeful.all() else packets.take(np.flatnonzero(hopeful)))
            bits[hopeful] = decoded.estimate.data
            failed[hopeful] = False if decoded.estimate.lost is None else decoded.estimate.lost.any(axis=1)
        return bits, failed

    def failures(self, channel: Channel, effort: int) -> tuple[int, int]:
        """Return how many packets fail, and of how many, in a seeded simulation of up to `effort` bits.

        The counts are kept in memory and in `cache_folder()`.
        """
        key = self._key(channel, effort)
        if key not in _counted:
            _counted[key] = _stored(key) or _store(key, self._simulated(channel, effort))
        return _counted[key]

    def _key(self, channel: Channel, effort: int) -> str:
        parts = [part for component in (*self.stages, channel) for part in (component, *component.parts())]
        versions = {entry.component: entry.version for entry in Registry(Component).entries}
        # A sample codeword betrays a code that was changed under the same name and version.
        sample = self.encode(Randomness("sample").bits(self.size))
        described = [[part.config(by_content=True), versions.get(type(part))] for part in parts]
        return hashlib.sha256(json.dumps([described, self.size, effort]).encode() + sample.tobytes()).hexdigest()

    def _simulated(self, channel: Channel, effort: int) -> tuple[int, int]:
        channel = channel.at_rate(self.size / self.length * channel.bits_per_use)
        frame_bits = _PACKETS_IN_FRAME * self.size
        failures = frames = 0
        while failures < _ENOUGH_FAILURES and (not frames or frames * frame_bits < effort):
            batch = range(frames, frames + max(min(frames, _BATCH_BITS // frame_bits), 2))
            packets = Randomness("packets", batch).bits(frame_bits).reshape(-1, self.size)
            sent = Bits(self.encode(packets).reshape(len(batch), -1))
            bits, failed = self.decode(channel.transmit(sent, Randomness("packet noise", batch)))
            failures += int(np.count_nonzero(failed | (bits != packets).any(axis=1)))
            frames = batch.stop
        return failures, frames * _PACKETS_IN_FRAME


def error_rates(codes: Sequence[PacketCode], channel: Channel, effort: int) -> Array:
    """Return each code's packet error rate on a channel.

    Codes are simulated from the highest rate down, until one fails too seldom to be measured. From there on, each
    is taken to gain on the one before as the last two measured did: at least twofold and at most tenfold.
    """
    rates = np.zeros(len(codes))
    measured: list[float] = []
    estimate, counting = 0.0, True
    for index in sorted(range(len(codes)), key=lambda i: codes[i].length):
        gain = (measured[-3] / measured[-1]) ** 0.5 if len(measured) > 2 else math.inf
        trend = estimate / float(np.clip(gain, *_GAIN_PER_CODE))
        if counting:
            failures, packets = codes[index].failures(channel, effort)
            counting = failures >= _FEW_FAILURES
            if counting:
                measured.append(failures / packets)
            # A few failures say little, so the trend has a say, within the bounds that they leave it.
            trend = float(np.clip(trend, failures / 2 / packets, (failures + 1) / packets))
        rates[index] = estimate = measured[-1] if counting else trend
    return rates


def cache_folder() -> Path:
    """Where simulated error rates are kept: in SOFTBIT_CACHE if that is set, else in the user's cache folder."""
    if chosen := os.environ.get("SOFTBIT_CACHE"):
        return Path(chosen, "error-rates")
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(base, "softbit", "error-rates")


def _stored(key: str) -> tuple[int, int] | None:
    try:
        failures, packets = map(int, (cache_folder() / key).read_text("ascii").split())
    except (OSError, ValueError, RuntimeError):
        return None
    return (failures, packets) if 0 <= failures <= packets and packets else None


def _store(key: str, counts: tuple[int, int]) -> tuple[int, int]:
    # The cache only saves time, so a folder that cannot be written is no error. Renaming keeps readers safe.
    with suppress(OSError, RuntimeError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        draft = cache_folder() / f"{key}.{uuid.uuid4().hex}"
        draft.write_text(f"{counts[0]} {counts[1]}\n", "ascii")
        draft.replace(cache_folder() / key)
    return counts
