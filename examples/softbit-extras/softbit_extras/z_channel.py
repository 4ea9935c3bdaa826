import numpy as np
from pydantic import Field

from softbit import CERTAIN_LLR, Bits, Channel, LLRs, Randomness


class ZChannel(Channel):
    """The Z-channel: a 1 fades to 0 with probability p, and a 0 always arrives."""

    name = "z_channel"
    p: float = Field(default=0.1, gt=0, le=1, description="The probability that a 1 fades.")

    def transmit(self, sent: Bits, noise: Randomness) -> LLRs:
        ones = sent.data & (noise.uniform(sent.size) >= self.p)
        return LLRs(np.where(ones, -CERTAIN_LLR, -np.log(self.p)))
