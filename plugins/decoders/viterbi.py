"""The Viterbi decoder, and the list decoder that lets a packet's check choose among the best paths."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from softbit import Array, Bits, ConfigError, Decoded, LLRs, Setup, SoftDecoder, Stream, StreamPlan, Trellis
from softbit.plugins.decoders.branches import Branches, branches_of, prior_llrs
from softbit.plugins.decoders.path_search import NO_CHECK, search
from softbit.plugins.fec.framing import Framing
from softbit.plugins.fec.packets import Equations, arrived


@dataclass(frozen=True)
class _Tables:
    branches: Branches
    framing: Framing
    check: Equations


class Viterbi(SoftDecoder):
    """Finds the most likely path through a trellis. A packet of which nothing arrived is marked as lost."""

    name = "viterbi"
    decodes = (Trellis,)

    hard: bool = Field(default=False, description="Uses only the signs of the LLRs.")

    def prepare(self, plan: StreamPlan, setup: Setup) -> _Tables:
        assert isinstance(plan.code, Trellis) and isinstance(plan.source, Bits)
        framing = Framing.of(plan.code, plan.source.packet_lengths)
        return _Tables(branches_of(plan.code), framing, self._equations(plan.source))

    def decode(self, llrs: LLRs, plan: StreamPlan, prior: Stream | None = None, feedback: bool = False) -> Decoded:
        tables: _Tables = plan.prepared
        llrs = LLRs(np.sign(llrs.data)) if self.hard else llrs
        bits = self._best(llrs, prior_llrs(prior, plan, llrs), tables)
        silent = ~arrived(llrs, tables.framing.coded_starts)
        lost = np.repeat(silent, np.diff(tables.framing.starts), axis=1) if silent.any() else None
        return Decoded(plan.source.with_data(bits, lost))

    def _equations(self, layout: Bits) -> Equations:
        return NO_CHECK

    def _best(self, llrs: LLRs, priors: Array, tables: _Tables) -> Array:
        bits = np.empty((llrs.frames, tables.framing.starts[-1]), np.uint8)
        pending = np.ones((llrs.frames, len(tables.framing.steps)), bool)
        search(tables.branches, tables.framing, llrs.data, priors, pending, 1, NO_CHECK, bits)
        return bits


class ListViterbi(Viterbi):
    """Tries the most likely paths in order, and returns the first that passes the packet's CRC.

    This is the serial list Viterbi algorithm. If no path passes, it returns the most likely one.
    """

    name = "list_viterbi"

    paths: int = Field(default=100, ge=1, le=10_000, description="How many paths to try at most.")

    def _equations(self, layout: Bits) -> Equations:
        if layout.check is None:
            raise ConfigError("A list decoder needs packets that carry a check. Put a `crc` just before this stage.")
        return Equations.of(layout.check, layout.packet_lengths)

    def _best(self, llrs: LLRs, priors: Array, tables: _Tables) -> Array:
        bits, framing = super()._best(llrs, priors, tables), tables.framing
        failed = tables.check.syndromes(bits) != 0
        if failed.any():
            # With fewer values than bits, a list is mere guessing, and each guess may pass by chance.
            failed &= arrived(llrs, framing.coded_starts, np.diff(framing.starts))
            search(tables.branches, framing, llrs.data, priors, failed, self.paths, tables.check, bits)
        return bits
