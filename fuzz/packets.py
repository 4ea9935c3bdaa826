"""Recordings of packet radio, damaged on the air, or beneath the packets' checks."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial

import numpy as np
from numpy.random import Generator

import softbit as sb
from fuzz.streams import PICTURES, mutated
from softbit.plugins.fec import PacketRadio

_COUNT, _PACKET_BYTES = 12, 64
_SYNC, _LABEL, _CHECK = 2, 12, 4  # where the sync word and the label end, and the check's bytes


class Recording:
    """The packets of one small picture, whose case number `n` is always the same damaged recording."""

    def __init__(self, name: str, pixels: sb.Array, kiss: bool, seed: int) -> None:
        self.name, self._seed = name, seed
        self._heard = b"".join(PacketRadio(packet_bytes=_PACKET_BYTES).packets(pixels, _COUNT, kiss=kiss))
        self._bare = PacketRadio(packet_bytes=_PACKET_BYTES, parity=0).packets(pixels, _COUNT)

    def undamaged(self) -> Callable[[], object]:
        return partial(_receive, self._heard)

    def case(self, number: int) -> Callable[[], object]:
        return partial(_receive, self.stream(number))

    def stream(self, number: int) -> bytes:
        rng = np.random.default_rng([self._seed, zlib.crc32(self.name.encode()), number])
        if rng.random() < 0.3:
            return mutated(np.frombuffer(self._heard, np.uint8), rng, 256).tobytes()
        rows = np.array([list(packet[:-_CHECK]) for packet in self._bare], np.uint8)
        if rng.random() < 0.3:  # in all alike, or they would be packets of different pictures
            rows[:, _SYNC:_LABEL] = _changed(rows[0, _SYNC:_LABEL], rng)
        for row in rng.integers(_COUNT, size=rng.integers(1, 4)):
            rows[row, _LABEL:] = _changed(rows[row, _LABEL:], rng)
        kept = rows[rng.permutation(_COUNT)[: rng.integers(_COUNT // 2, _COUNT + 1)]]
        return b"".join(row.tobytes() + zlib.crc32(row[_SYNC:]).to_bytes(_CHECK) for row in kept)


def _changed(field: sb.Array, rng: Generator) -> sb.Array:
    return np.packbits(np.resize(mutated(np.unpackbits(field), rng), 8 * len(field)))


def _receive(recording: bytes) -> sb.Image | None:
    images = [picture.image() for picture in PacketRadio().receiver().feed(recording) if picture.progress()]
    return max(filter(None, images), key=lambda image: image.size, default=None)


def targets(patterns: Sequence[str], seed: int) -> Iterator[Recording]:
    """Yield the recordings, if a pattern matches the chain `link/packets`."""
    if any(fnmatchcase("link/packets", pattern) for pattern in patterns):
        for pixels, kiss in zip(PICTURES, (False, True), strict=True):
            yield Recording(f"link/packets, alone {pixels.shape}", pixels, kiss, seed)
