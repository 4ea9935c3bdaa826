"""Source models that count transitions: in the original, or in a training set."""

from typing import Annotated

from pydantic import Field

from softbit import Array, Setup, SourceModel, Statistics, Symbols, notice
from softbit.plugins.decoders.counts import Counts, joint_table

Smoothing = Annotated[
    float,
    Field(ge=1e-9, le=1e9, description="Counts added for each entry of a table, so that nothing is impossible."),
]


class Original(SourceModel):
    """The statistics of the very stream that was sent: an oracle, which no real receiver has."""

    name = "original"

    smoothing: Smoothing = 0.001

    def uses_oracle(self) -> bool:
        return True

    def statistics(self, layout: Symbols, setup: Setup) -> Statistics:
        return Counts.of(_original(setup), layout.alphabet).statistics(layout, self.smoothing)

    def joint(self, layout: Symbols, setup: Setup) -> Array:
        return joint_table(_original(setup), layout, self.smoothing)


class Trained(SourceModel):
    """Statistics counted in a training set, which passes through the chain as the source did."""

    name = "trained"

    smoothing: Smoothing = 0.5

    def uses_training(self) -> bool:
        return True

    def statistics(self, layout: Symbols, setup: Setup) -> Statistics:
        counts = Counts.of(_training(setup), layout.alphabet)
        if layout.size and layout.alphabet > 1 and not counts.singles.any():
            notice(
                f"The training set gives no stream {setup.name!r}, so its symbols are taken as equally likely. "
                "Train on items of the same kind and size as the source."
            )
        return counts.statistics(layout, self.smoothing)

    def joint(self, layout: Symbols, setup: Setup) -> Array:
        return joint_table(_training(setup), layout, self.smoothing)


def _original(setup: Setup) -> list[Symbols]:
    assert isinstance(setup.original, Symbols)
    return [setup.original]


def _training(setup: Setup) -> list[Symbols]:
    return [stream for stream in setup.training() if isinstance(stream, Symbols)]
