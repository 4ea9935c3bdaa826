"""Soft decoding in two dimensions.

Kliewer and Goertz, "Two-dimensional soft-input source decoding for robust transmission of compressed images",
weight the posteriors of the 1-D recursion (Eq. 1) by what was received of three neighbours: the next symbol of
the scan, and those above and below.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from softbit import Array, ConfigError, Setup, Symbols
from softbit.plugins.decoders.counts import is_grid, neighbours
from softbit.plugins.decoders.index_decoder import PosteriorDecoder, product, single
from softbit.plugins.decoders.markov_chain import MarkovChain

_BLOCK_VALUES = 1 << 22


@dataclass(frozen=True, eq=False)
class _Tables:
    chain: MarkovChain
    places: Array
    """For each kind of neighbour, where that of each symbol is stored."""

    pairs: list[Array]
    """For each kind, P(neighbour = b | symbol = a) at `[b, a]`."""

    joint: Array | None


class Markov2D(PosteriorDecoder):
    """Estimates each symbol from the scan so far, the next symbol, and those above and below (Eq. 5 or 4).

    A stream that is not a grid has the next symbol as its only neighbour.
    """

    name = "markov_2d"

    joint: bool = Field(
        default=False,
        description="Use the neighbours' joint law (Eq. 4), in place of a product of pairs (Eq. 5). Time and "
        "memory then grow with the fourth power of the alphabet.",
    )
    max_memory_mib: float = Field(default=256, gt=0, description="The largest table that `joint` may build.")

    def tables(self, layout: Symbols, setup: Setup) -> _Tables:
        statistics = self.model.statistics(layout, setup)
        chain = MarkovChain.of(statistics)
        if not is_grid(layout) or statistics.above is None or statistics.below is None:
            following = np.append(np.arange(1, layout.size), -1)
            return _Tables(chain, following[None], [single(statistics.following.T)], None)
        pairs = [single(table.T) for table in (statistics.following, statistics.above, statistics.below)]
        return _Tables(chain, neighbours(layout), pairs, self._joint_table(layout, setup) if self.joint else None)

    def _joint_table(self, layout: Symbols, setup: Setup) -> Array | None:
        if (need := 8 * layout.alphabet**4 / 2**20) > self.max_memory_mib:
            raise ConfigError(
                f"The joint table for the {layout.alphabet:,} symbols of {setup.name!r} needs {need:,.4g} MiB, and "
                f"max_memory_mib is {self.max_memory_mib:g}. Set joint = false for this stream, or use fewer levels."
            )
        table = self.model.joint(layout, setup)
        return None if table is None else np.maximum(table, 1e-36)

    def predict(self, evidence: Array, tables: _Tables) -> Array:
        predicted = tables.chain.from_past(evidence)
        if tables.joint is not None:
            return product(predicted, np.stack([_jointly(frame, tables.places, tables.joint) for frame in evidence]))
        for places, pairs in zip(tables.places, tables.pairs, strict=True):
            predicted = product(predicted, evidence @ pairs, places)
        return predicted


def _jointly(evidence: Array, places: Array, joint: Array) -> Array:
    """Return the triple sum of Eq. 4 for one frame. A missing neighbour has flat evidence, which sums it out."""
    count, size = evidence.shape
    padded = np.vstack([evidence, np.ones(size)])
    sums = np.empty(evidence.shape, np.float32)
    block = max(_BLOCK_VALUES // size**2, 1)
    for start in range(0, count, block):
        following, above, below = padded[places[:, start : start + block]]
        across = (above[:, :, None] * below[:, None, :]).reshape(-1, size**2) @ joint.reshape(-1, size**2).T
        sums[start : start + block] = np.einsum("tab,tb->ta", across.reshape(-1, size, size), following)
    return sums
