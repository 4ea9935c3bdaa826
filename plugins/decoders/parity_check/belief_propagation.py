"""Decoders for any code that a parity-check matrix describes."""

from abc import abstractmethod
from typing import Literal

import numpy as np
from pydantic import Field

from softbit import Array, Decoded, LLRs, ParityCheck, Setup, SoftDecoder, Stream, StreamPlan
from softbit.plugins._parts.word_places import word_places
from softbit.plugins.decoders.parity_check.llr_scale import llr_factors
from softbit.plugins.decoders.parity_check.schedule import KNOWN, Rule, Schedule


class BeliefPropagation(SoftDecoder):
    """The base of the layered decoders, which differ in how a check answers."""

    decodes = (ParityCheck,)

    iterations: int = Field(default=100, ge=1, le=10_000, description="The most passes over a block's checks.")
    early_stop: bool = Field(default=True, description="Stop when a block is a codeword, or out of `patience`.")
    patience: int = Field(
        default=10,
        ge=0,
        le=10_000,
        description="Give up a block with over 100 unsatisfied checks after so many passes without progress. 0: never.",
    )
    on_failure: Literal["keep", "erase", "stop"] = Field(
        default="keep",
        description="A failed block keeps its best guess, is marked as lost, or is lost with all that follow it.",
    )

    @abstractmethod
    def rule(self) -> Rule:
        """Return the settings of the kernel."""

    def prepare(self, plan: StreamPlan, setup: Setup) -> Schedule:
        assert isinstance(plan.code, ParityCheck)
        return Schedule(plan.code.matrix)

    def decode(self, llrs: LLRs, plan: StreamPlan, prior: Stream | None = None, feedback: bool = False) -> Decoded:
        code, priority = plan.code, plan.source.priority
        assert isinstance(code, ParityCheck)
        soft = prior is not None or feedback
        words, solved = self._solve(llrs.data, None if prior is None else prior.data, plan, soft)
        lost = self._lost(code, solved)

        def message(values: Array) -> LLRs:
            return LLRs(values if lost is None else np.where(lost, np.float32(0), values), priority=priority, lost=lost)

        beliefs = words.take(code.message_places, axis=1)
        if not soft:
            return Decoded(message(beliefs))
        beliefs += spread(llrs.data, None, code).take(code.message_places, axis=1)
        if prior is not None:
            words[:, code.message_places] += prior.data
        return Decoded(
            message(beliefs if prior is None else beliefs + prior.data),
            None if prior is None else message(beliefs),
            LLRs(words.take(code.sent_places, axis=1), priority=priority) if feedback else None,
        )

    def _solve(self, llrs: Array, prior: Array | None, plan: StreamPlan, extrinsic: bool) -> tuple[Array, Array]:
        """Return the posterior or extrinsic LLRs of each frame's words, and which words are codewords."""
        code, schedule = plan.code, plan.prepared
        assert isinstance(code, ParityCheck) and isinstance(schedule, Schedule)
        words = spread(llrs, prior, code)
        series = max(code.blocks, 1) if self.on_failure == "stop" and not extrinsic else 1
        solved = schedule.decode(words.reshape(-1, code.matrix.shape[1]), self.rule(), extrinsic, series)
        return words, solved.reshape(len(llrs), code.blocks)

    def _lost(self, code: ParityCheck, solved: Array) -> Array | None:
        if self.on_failure == "keep" or solved.all():
            return None
        failed = np.logical_or.accumulate(~solved, axis=1) if self.on_failure == "stop" else ~solved
        return failed.take(code.message_places // code.matrix.shape[1], axis=1)


def spread(llrs: Array, prior: Array | None, code: ParityCheck) -> Array:
    """Return all that is known of each frame's words, laid end to end."""
    words = np.full((len(llrs), code.blocks * code.matrix.shape[1]), KNOWN, np.float32)
    words[:, code.punctured_places] = 0
    words[:, code.sent_places] = 0
    word_places(code).sent.add(llrs, words)
    if prior is not None:
        words[:, code.message_places] += prior
    return words


class SumProduct(BeliefPropagation):
    """Layered sum-product decoding of a parity-check code: the best error rates."""

    name = "sum_product"

    calibrate: bool = Field(
        default=True,
        description="If a frame fails and its checks show that the LLRs are out of scale, rescale them and try again.",
    )

    def rule(self) -> Rule:
        return Rule(True, 1.0, 0.0, self.iterations, self.patience, self.early_stop)

    def _solve(self, llrs: Array, prior: Array | None, plan: StreamPlan, extrinsic: bool) -> tuple[Array, Array]:
        assert isinstance(plan.code, ParityCheck)
        words, solved = super()._solve(llrs, prior, plan, extrinsic)
        if self.calibrate and len(failed := np.flatnonzero(~solved.all(axis=1))):
            factors = llr_factors(spread(llrs[failed], None, plan.code), plan.code.matrix)
            if len(again := failed[factors != 1]):
                rescaled = llrs[again] * factors[factors != 1, None]
                known = None if prior is None else prior[again]
                words[again], solved[again] = super()._solve(rescaled, known, plan, extrinsic)
        return words, solved


class MinSum(BeliefPropagation):
    """Layered min-sum decoding of a parity-check code: quicker passes, and blind to the scale of the LLRs.

    Chen, Dholakia, Eleftheriou, Fossorier and Hu, "Reduced-complexity decoding of LDPC codes".
    """

    name = "min_sum"

    scale: float = Field(default=0.8, gt=0, le=1, description="What a check's least magnitude is multiplied by.")
    offset: float = Field(default=0.0, ge=0, le=100, description="What is then taken off. It needs true LLRs.")

    def rule(self) -> Rule:
        return Rule(False, self.scale, self.offset, self.iterations, self.patience, self.early_stop)
