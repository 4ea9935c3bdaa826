"""One member of a family of channel codes, applied to packets of one size."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from softbit import Array, Bits, Chain, Encoding, Receiver, Signal, Stage, Stream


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
