"""A source model that needs neither training nor an oracle: the transmitter counts, and sends the table."""

import numpy as np
from pydantic import Field

from softbit import Array, Setup, SideReader, SideWriter, SourceModel, Statistics, Stream, Symbols
from softbit.plugins.decoders.source_models.counted import Smoothing
from softbit.plugins.decoders.source_models.counts import Counts, check_alphabet, is_grid

_STEPS_PER_OCTAVE = 2


class Transmitted(SourceModel):
    """The stream's own counts of pairs of symbols, sent as side information on a logarithmic scale.

    Each pair of symbols that occur costs a few bits, so this suits small alphabets.

    A count n is sent as round(2 log2(1 + n)). Pairs that the code rules out, or that hold a symbol which never occurs,
    are not sent.
    """

    name = "transmitted"
    one_sided = ("smoothing",)

    smoothing: Smoothing = 0.001
    vertical: bool = Field(
        default=False,
        description="Also send the pairs that lie one above the other, which a two-dimensional decoder needs. "
        "Without them, rows are taken as independent.",
    )

    def sends_side(self) -> bool:
        return True

    def send_side(self, stream: Stream, side: SideWriter) -> None:
        assert isinstance(stream, Symbols)
        if stream.alphabet == 1 or not stream.size:
            return
        counts = Counts.of([stream], stream.alphabet)
        used = counts.singles > 0
        side.bits(used)
        for table, possible in zip((counts.following, counts.below), self._possible(stream, used), strict=True):
            side.counts(np.rint(_STEPS_PER_OCTAVE * np.log2(1 + table[possible])))

    def statistics(self, layout: Symbols, setup: Setup) -> Statistics:
        check_alphabet(layout.alphabet)
        silent = layout.alphabet == 1 or not layout.size
        used = np.zeros(layout.alphabet, bool) if silent else setup.side.bits(layout.alphabet) > 0
        following, below = (_read_table(possible, setup.side) for possible in self._possible(layout, used))
        singles = np.maximum(following.sum(axis=1), used)
        return Counts(singles, following, below).statistics(layout, self.smoothing)

    def _possible(self, layout: Symbols, used: Array) -> tuple[Array, Array]:
        """Return which counts are sent: of pairs along the scan, and of pairs down a column."""
        pairs = used[:, None] & used
        along = pairs if layout.successors is None else pairs & layout.successors
        return along, pairs & (self.vertical and is_grid(layout))


def _read_table(possible: Array, side: SideReader) -> Array:
    table = np.zeros(possible.shape)
    table[possible] = np.exp2(side.counts(int(possible.sum()), 64 * _STEPS_PER_OCTAVE) / _STEPS_PER_OCTAVE) - 1
    return table
