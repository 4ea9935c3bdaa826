"""A channel as the key of a cache of what was measured on it."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Self

from softbit import Bits, Channel, Randomness

_PROBE_BITS = 1 << 15


@dataclass(frozen=True)
class ChannelKey:
    """A channel need not be hashable, so its class, its config and its behaviour stand for it."""

    kind: type[Channel]
    config: str
    behaviour: bytes
    """A hash of what it makes of one frame: a channel in a notebook may read a variable that has changed since."""

    channel: Channel = field(compare=False)

    @classmethod
    def of(cls, channel: Channel) -> Self:
        received = channel.carry(Bits(Randomness("probe").bits(_PROBE_BITS)), Randomness("probe noise"))
        behaviour = hashlib.sha256(received.softened().data.tobytes()).digest()
        return cls(type(channel), json.dumps(channel.config(by_content=True), sort_keys=True), behaviour, channel)
