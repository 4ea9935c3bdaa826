"""Layers as plain bits, for a clean channel or for any channel code to follow."""

import numpy as np

from softbit import (
    Bits,
    ConfigError,
    Decoding,
    Encoding,
    Layers,
    SideReader,
    SideWriter,
    Signal,
    SourceCoder,
    StreamPlan,
)
from softbit.plugins.fec.layered.allocation import Allocator, Family
from softbit.plugins.fec.layered.payload import Gaps, PayloadReader, longest_payload, losses, payload_of

_LENGTH_ORDER = 16
_ENDLESS = 1 << 48
_UNCODED = Family(_ENDLESS, np.array([_ENDLESS]), np.ones(1), np.zeros(1))


class PackLayers(SourceCoder):
    """Turns layers into plain bits, cutting each where the budget is best spent. It adds no protection.

    Bits that a later stage marks as lost cost only the layers that depend on them.
    """

    name = "pack_layers"
    takes = (Layers,)
    gives = Bits

    def encode(self, signal: Signal, context: Encoding) -> Signal:
        if context.limit is not None and len(signal) > 1:
            raise ConfigError(f"It fills the budget with one stream of layers, but there are {list(signal)}.")
        coded = {}
        for name, layers in signal.items():
            assert isinstance(layers, Layers)
            room = _ENDLESS if context.limit is None else _room(name, context)
            chosen = Allocator(layers, _UNCODED, lambda _, room=room: room).equal()  # type: ignore[misc]
            context.side.count(chosen.payload, _LENGTH_ORDER)
            context.notes |= {
                "lengths": chosen.choice.lengths,
                "header_bits": chosen.payload - chosen.choice.lengths.sum(),
            }
            coded[name] = Bits(payload_of(layers, chosen), priority=layers.priority)
        return Signal(coded)

    def plan_stream(self, layout: Layers, side: SideReader) -> StreamPlan:
        coded = Bits.layout_of(side.count(_LENGTH_ORDER, longest_payload(layout, 1)), priority=layout.priority)
        return StreamPlan(layout, coded, details=PayloadReader(layout, 1))

    def decode_stream(self, received: Bits, plan: StreamPlan, context: Decoding) -> Layers:
        reader: PayloadReader = plan.details
        masks = np.zeros((received.frames, 0), bool) if received.lost is None else received.lost
        edges = [np.flatnonzero(np.diff(mask, prepend=False, append=False)) for mask in masks]
        layers, sizes = reader.read(received.data, [Gaps(own[::2], own[1::2]) for own in edges])
        for frame in np.flatnonzero(masks.any(axis=1)).tolist():
            context.report_loss(frame, losses(layers.lengths[frame], sizes[frame], received.size))
        return layers


def _room(name: str, context: Encoding) -> int:
    longest = SideWriter()
    longest.count(context.limit or 0, _LENGTH_ORDER)
    return context.room(name, len(longest))
