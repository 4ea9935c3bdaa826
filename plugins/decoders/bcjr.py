"""The decoder of Bahl, Cocke, Jelinek and Raviv, which gives the probability of each bit."""

import numpy as np
from pydantic import Field

from softbit import Array, Bits, ConfigError, Decoded, LLRs, Setup, SoftDecoder, Stream, StreamPlan, Trellis
from softbit.plugins.decoders.branches import prior_llrs
from softbit.plugins.decoders.forward_backward import extrinsic_llrs, graph_of
from softbit.plugins.decoders.lanes import FLOAT32_LANES
from softbit.plugins.fec.framing import Framing

_MOST_TAIL_BITING_STATES = 1024


class BCJR(SoftDecoder):
    """Gives the LLR of each bit of a trellis code. It takes priors and gives extrinsic values, so it can iterate."""

    name = "bcjr"
    decodes = (Trellis,)

    max_log: bool = Field(
        default=False, description="Weighs each value of a bit by its best path, not by all: faster, and approximate."
    )

    def prepare(self, plan: StreamPlan, setup: Setup) -> Framing:
        assert isinstance(plan.code, Trellis) and isinstance(plan.source, Bits)
        if plan.code.termination == "tail_biting" and plan.code.states > _MOST_TAIL_BITING_STATES:
            raise ConfigError(
                f"A tail-biting code takes a pass for each state, so it may have {_MOST_TAIL_BITING_STATES} at most, "
                f"not {plan.code.states}."
            )
        return Framing.of(plan.code, plan.source.packet_lengths)

    def decode(self, llrs: LLRs, plan: StreamPlan, prior: Stream | None = None, feedback: bool = False) -> Decoded:
        assert isinstance(plan.code, Trellis)
        framing, priority = plan.prepared, plan.source.priority
        priors, groups = prior_llrs(prior, plan, llrs), _groups(framing, llrs.frames)
        bits = np.empty((llrs.frames, plan.source.size), np.float32)
        coded = np.empty((llrs.frames, llrs.size if feedback else 0), np.float32)
        extrinsic_llrs(graph_of(plan.code), framing, groups, llrs.data, priors, not self.max_log, bits, coded)
        extrinsic, back = LLRs(bits, priority=priority), LLRs(coded, priority=priority) if feedback else None
        if prior is None:
            return Decoded(extrinsic, feedback=back)
        return Decoded(LLRs(bits + priors, priority=priority), extrinsic, back)


def _groups(framing: Framing, frames: int) -> Array:
    """Deal the packets of a batch into groups of like length. Tail-biting ones must be of the very same."""
    steps = np.tile(framing.steps, frames)
    order = np.argsort(-steps, kind="stable")[: np.count_nonzero(steps)]
    runs = np.split(order, np.flatnonzero(np.diff(steps[order])) + 1) if framing.tail_biting else [order]
    filled = [np.concatenate([run, np.full(-len(run) % FLOAT32_LANES, -1)]) for run in runs]
    return np.concatenate(filled).reshape(-1, FLOAT32_LANES)
