"""The payload that carries layers: where each group of them starts, the table of their headers, and their bits.

Reading it applies the discard rules of Boulgouris, Thomos and Strintzis, section 3: a layer is kept up to its
first gap, and only if its parent came whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from softbit import Array, Layers, kernel
from softbit.plugins.fec.layered.allocation import Allocation
from softbit.plugins.fec.layered.headers import Headers

_MOST_HEADER_BITS = 160


class Gaps(NamedTuple):
    """The stretches of a payload that did not arrive, in order."""

    starts: Array
    ends: Array


def gaps_of(failures: Array, borders: Array, stop: bool) -> list[Gaps]:
    """Return each frame's gaps, from which of its packets failed. With `stop`, all after a failure are gaps too."""
    discarded = np.logical_or.accumulate(failures, axis=1) if stop else failures
    return [Gaps(borders[:-1][bad], borders[1:][bad]) for bad in discarded]


def longest_payload(layout: Layers, groups: int) -> int:
    """Return a bound that no honest payload of these layers passes."""
    return layout.size + _MOST_HEADER_BITS * (len(layout.parents) + groups)


def payload_of(layers: Layers, chosen: Allocation) -> Array:
    """Return the bits that carry what an allocation takes of the first frame."""
    if not chosen.payload:
        return layers.data[0, :0]
    group_starts = chosen.group_starts[:, None] >> np.arange(chosen.payload.bit_length())[::-1] & 1
    starts, lengths = layers.starts[0], chosen.choice.lengths
    body = [layers.data[0, starts[i] : starts[i] + lengths[i]] for i in np.argsort(chosen.table.groups, kind="stable")]
    return np.concatenate([group_starts.ravel().astype(np.uint8), chosen.headers, *body])


class PayloadReader:
    """Recovers layers of one layout, in so many groups, from damaged payloads."""

    def __init__(self, layout: Layers, groups: int) -> None:
        self._layout, self._groups, self._headers = layout, groups, Headers(layout.parents)

    def read(self, payloads: Array, gaps: Sequence[Gaps]) -> tuple[Layers, Array]:
        """Return the good layers of `(frames, bits)` payloads, and the sizes that the headers which arrived claim."""
        frames, length = payloads.shape
        data = np.zeros((frames, min(self._layout.size, length)), np.uint8)
        kept, sizes = np.zeros((2, frames, len(self._layout.parents)), np.int64)
        for frame, (payload, own) in enumerate(zip(payloads, gaps, strict=True)):
            limits = np.append(own.starts, length)
            starts, sizes[frame] = self._located(payload, limits[0])
            good = np.clip(limits[np.searchsorted(own.ends, starts, side="right")] - starts, 0, sizes[frame])
            _gather(payload.copy(), self._layout.parents, starts, sizes[frame], good, data[frame], kept[frame])
        return self._layout.with_layers(data, kept), sizes

    def _located(self, payload: Array, readable: int) -> tuple[Array, Array]:
        """Return the start and the size of each layer whose header lies in the first `readable` bits."""
        width = len(payload).bit_length()
        table = self._headers.read(payload[width * self._groups : readable], self._groups)
        if not table.sizes.any():
            return table.sizes, table.sizes
        group_starts = payload[: width * self._groups].reshape(self._groups, width) @ (1 << np.arange(width)[::-1])
        return table.starts(group_starts), table.sizes


def losses(kept: Array, sizes: Array, payload: int) -> str:
    """Tell the user what became of one frame's layers."""
    if not sizes.any():
        return "no layer's header arrived"
    cut, dropped = np.count_nonzero((kept < sizes) & (kept > 0)), np.count_nonzero((kept == 0) & (sizes > 0))
    return (
        f"layers whose headers arrived: {np.count_nonzero(sizes)}, cut short: {cut}, dropped: {dropped}; "
        f"{kept.sum() / payload:.0%} of the payload is in use"
    )


@kernel(_nrt=False)
def _gather(payload: Array, parents: Array, starts: Array, sizes: Array, good: Array, data: Array, kept: Array) -> None:
    at = 0
    for layer in range(len(parents)):
        parent = parents[layer]
        if parent < 0 or 0 < kept[parent] == sizes[parent]:
            kept[layer] = min(good[layer], len(data) - at)
            for i in range(kept[layer]):
                data[np.uint64(at + i)] = payload[np.uint64(starts[layer] + i)]
            at += kept[layer]
