"""The channel as a stage meets it when others, such as an interleaver, come after that stage."""

import numpy as np

from softbit import Bits, Chain, Channel, Encoding, Randomness, Signal, Stage, Stream, notice


class _Through(Channel):
    """Stages and a channel as one. It has no name, since no config can ask for it."""

    stages: tuple[Stage, ...]
    channel: Channel
    span: int
    """The bits of a whole transmission. An interleaver spreads a burst that far, however short the frames given."""

    def transmit(self, sent: Bits, noise: Randomness) -> Stream:
        whole = Randomness(noise.bits(64)[:1].tolist(), range(-(-sent.data.size // self.span)))
        frames = whole.bits(self.span)
        frames.reshape(-1)[: sent.data.size] = sent.data.ravel()
        chain = Chain(stages=self.stages)
        coded = chain.encode(Bits(frames))
        received = chain.matched_receiver(coded).decode(self.channel.carry(coded.wire, whole)).signals[0].only
        places = np.arange(sent.data.size).reshape(sent.data.shape)
        return type(received)(
            received.data.take(places), lost=None if received.lost is None else received.lost.take(places)
        )


def inner_channel(channel: Channel, stream: str, length: int, context: Encoding) -> Channel:
    """Return what lies ahead of a stream of about `length` bits that leaves the stage."""
    signal = Signal({stream: Bits.layout_of(length)})
    stages = tuple(stage.model_copy(update={"streams": None}) for stage in context.later if stage.select(signal))
    if not stages or not length:
        return channel
    if not Chain(stages=stages).encodes_batches:
        notice(
            f"The protection is designed as if {', '.join(stage.name for stage in stages)} did not follow it. "
            "Give its key `design` the channel that they leave."
        )
        return channel
    return _Through.model_construct(stages=stages, channel=channel, span=length)
