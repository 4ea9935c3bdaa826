"""Members of a family of channel codes, applied to the packets of a payload."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from softbit import Array, Bits, Chain, Encoding, LLRs, Randomness, Receiver, Signal, Stage, Stream

_NOISY_PACKETS = 4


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
    def detects(self) -> bool:
        """Whether decoding marks a packet of mere noise as lost."""
        return bool(self.decode(LLRs(Randomness("noise", range(_NOISY_PACKETS)).normal(self.length)))[1].any())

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


@dataclass(frozen=True)
class PacketRuns:
    """How a payload is cut up: runs of packets that share a code and a size, and the number of groups of layers."""

    runs: list[tuple[PacketCode, int]]
    groups: int

    @property
    def length(self) -> int:
        return sum(code.length * count for code, count in self.runs)

    @property
    def borders(self) -> Array:
        """Where each packet begins in the payload, and where the last ends."""
        return np.cumsum(np.repeat([0, *(code.size for code, _ in self.runs)], [1, *(n for _, n in self.runs)]))

    def encode(self, payload: Array) -> Array:
        pieces = np.split(payload, np.cumsum([code.size * count for code, count in self.runs], dtype=np.int64))
        coded = [code.encode(piece.reshape(n, -1)).ravel() for (code, n), piece in zip(self.runs, pieces, strict=False)]
        return np.concatenate([payload[:0], *coded])

    def decode(self, received: Stream) -> tuple[Array, Array]:
        """Return each frame's payload, and which of its packets failed."""
        payloads, failures = [np.zeros((received.frames, 0), np.uint8)], [np.zeros((received.frames, 0), bool)]
        start = 0
        for code, count in self.runs:
            run = np.s_[:, start : (start := start + code.length * count)]
            bits, failed = code.decode(
                received.with_data(received.data[run], None if received.lost is None else received.lost[run])
            )
            payloads.append(bits.reshape(received.frames, count * code.size))
            failures.append(failed.reshape(received.frames, count))
        return np.concatenate(payloads, axis=1), np.concatenate(failures, axis=1)
