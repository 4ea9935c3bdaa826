"""A Source, and a SourceModel that describes it."""

import numpy as np
from pydantic import Field

from softbit import Randomness, Setup, Source, SourceModel, Statistics, Symbols


class RunLengths(Source):
    """The lengths of runs that go on with a fixed probability, up to a limit."""

    name = "run_lengths"
    gives = Symbols
    ratio: float = Field(default=0.7, gt=0, lt=1, description="The probability that a run goes on.")
    alphabet: int = Field(default=16, ge=1, description="Runs are shorter than this.")
    length: int = Field(default=256, ge=0, description="Runs in a frame.")

    def draw(self, randomness: Randomness) -> Symbols:
        tail = 1 - randomness.uniform(self.length) * (1 - self.ratio**self.alphabet)
        runs = np.floor(np.log(tail) / np.log(self.ratio)).clip(max=self.alphabet - 1)
        return Symbols(runs, alphabet=self.alphabet)


class Falling(SourceModel):
    """Independent symbols, each less likely than the one before by a fixed ratio."""

    name = "falling"
    ratio: float = Field(default=0.7, gt=0, le=1, description="P(n + 1) / P(n).")

    def statistics(self, layout: Symbols, setup: Setup) -> Statistics:
        weights = np.maximum(self.ratio ** np.arange(layout.alphabet), 1e-30)
        marginal = weights / weights.sum()
        return Statistics(marginal, following=np.tile(marginal, (layout.alphabet, 1)))
