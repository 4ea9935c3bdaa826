"""The check of a whole stream: a CRC-32 of what its channel decoders should give.

Each packet's own check lets a few errors through. This one tells the receiver whether any did.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from softbit.interfaces.stage import FECCode, Modem, Stage
from softbit.signals.samples import Samples
from softbit.signals.signal import Signal


def first_channel_stage(stages: Sequence[Stage]) -> int:
    """Return the position from which on there are only channel codes and modems."""
    return max((i + 1 for i, stage in enumerate(stages) if not isinstance(stage, FECCode | Modem)), default=0)


def checksum(estimate: Signal, layouts: Signal) -> int:
    """Return the CRC-32 of the hard decisions in a signal: of bits packed into bytes, and of 32-bit symbols."""
    check = 0
    for name, layout in layouts.items():
        if not isinstance(layout, Samples):
            data = estimate[name].decided(layout).data
            check = zlib.crc32((np.packbits(data) if data.itemsize == 1 else data.astype("<i4")).tobytes(), check)
    return check
