"""The channel for which a stage chooses its rate."""

import hashlib

from softbit import Bits, Chain, Channel, ConfigError, Encoding, Randomness

_PROBE_BITS = 1 << 15


def design_channel(design: Channel | None, context: Encoding) -> Channel:
    """Return the stage's own `design`, or else the chain's channel."""
    channel = design or context.channel or Chain().medium
    if channel.at_rate(0.5) != channel:
        raise ConfigError(
            "The code's rate follows from the channel's noise, so that cannot be given by Eb/N0, which depends on "
            "the rate. Give `esn0_db`, to the channel or to this stage's `design`; or use a code of a fixed rate."
        )
    return channel


def behaviour(channel: Channel) -> bytes:
    """Return a hash of what a channel makes of one frame, for the key of a cache.

    Its config is not enough: a channel in a notebook may read a variable that has changed since.
    """
    received = channel.carry(Bits(Randomness("probe").bits(_PROBE_BITS)), Randomness("probe noise"))
    return hashlib.sha256(received.softened().data.tobytes()).digest()
