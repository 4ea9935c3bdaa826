"""Decoders for any turbo code that a `ParallelConcatenation` describes."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from softbit import (
    LLR_LIMIT,
    Array,
    Decoded,
    LLRs,
    ParallelConcatenation,
    Setup,
    SoftDecoder,
    Stream,
    StreamPlan,
    TurboBlock,
    kernel,
    notice,
)
from softbit.plugins._parts.packets import Equations
from softbit.plugins.decoders.trellis.branches import prior_llrs
from softbit.plugins.decoders.turbo.layout import wiring_of
from softbit.plugins.decoders.turbo.plain import Iterating, decode_words
from softbit.plugins.decoders.turbo.windows import decode_blocks

Scale = Annotated[float, Field(gt=0, le=1)]


class _Run(NamedTuple):
    """All blocks of one kind in a batch, a row for each."""

    code: ParallelConcatenation
    block: TurboBlock
    llrs: Array
    priors: Array | None

    @property
    def inputs(self) -> slice:
        """Where a word holds the inputs."""
        width = 2 * self.code.trellis.n - 1
        return slice(0, self.block.size * width, width)

    def words(self, priors: bool = True) -> Array:
        """Return all that is known of each place of these blocks' words."""
        words = np.zeros((len(self.llrs), self.code.word_length(self.block)), np.float32)
        _add_up(LLRs(self.llrs).data, self.block.sent, words)
        if priors and self.priors is not None:
            words[:, self.inputs][:, self.block.message] += self.priors
        return words


class _Found(NamedTuple):
    """What a decoder makes of a run."""

    inputs: Array
    """`(blocks, K)`: the LLR of each input, without its own prior."""

    solved: Array
    feedback: Array | None = None


@lru_cache(maxsize=64)
def _repeats(block: TurboBlock) -> bool:
    """Whether any place of the word is sent more than once."""
    return bool(np.bincount(block.sent).max(initial=0) > 1)


@kernel(_nrt=False)
def _add_up(llrs: Array, places: Array, words: Array) -> None:
    for row in range(len(llrs)):
        for i in range(len(places)):
            words[row, places[i]] += llrs[row, i]


@lru_cache(maxsize=64)
def _equations(block: TurboBlock) -> Equations:
    assert block.check
    return Equations.of(block.check, np.array([block.size]))


class TurboDecoder(SoftDecoder):
    """The base of the iterative decoders, which differ in how each encoder's decoder weighs its paths.

    They turn `(frames, coded bits)` LLRs into `(frames, message bits)` LLRs, take priors of the message and give
    extrinsic values of both. A bit that erasures leave open has the LLR 0.
    """

    decodes = (ParallelConcatenation,)

    iterations: int = Field(default=8, ge=1, le=1000, description="The most passes of both decoders over a block.")
    early_stop: bool = Field(default=True, description="Stop when both decoders agree on every bit, with a margin.")
    on_failure: Literal["keep", "erase", "stop"] = Field(
        default="keep",
        description="A block fails its CRC or, having none, leaves the decoders at odds. It keeps its best guess, is "
        "marked as lost, or is lost with all that follow it.",
    )

    @abstractmethod
    def rule(self) -> Iterating:
        """Return the settings of the iterations."""

    def prepare(self, plan: StreamPlan, setup: Setup) -> None:
        assert isinstance(plan.code, ParallelConcatenation)
        for block, _ in plan.code.runs:
            if not _decodable(plan.code, block):
                notice(
                    f"The {len(block.sent):,} bits that are sent of a turbo block of {block.message_bits:,} do not "
                    "decode by themselves, even without noise. Send more, or others."
                )

    def decode(self, llrs: LLRs, plan: StreamPlan, prior: Stream | None = None, feedback: bool = False) -> Decoded:
        code, frames, priority = plan.code, llrs.frames, plan.source.priority
        assert isinstance(code, ParallelConcatenation)
        priors, start, coded_start = prior_llrs(prior, plan, llrs), 0, 0
        parts, back, failed, lengths = list[Array](), list[Array](), list[Array](), list[int]()
        for block, count in code.runs:
            message = np.s_[:, start : (start := start + count * block.message_bits)]
            coded = np.s_[:, coded_start : (coded_start := coded_start + count * len(block.sent))]
            told = None if prior is None else priors[message].reshape(frames * count, block.message_bits)
            run = _Run(code, block, llrs.data[coded].reshape(frames * count, len(block.sent)), told)
            found = self._solve(run, feedback)
            parts.append(found.inputs[:, block.message].reshape(frames, count * block.message_bits))
            if found.feedback is not None:
                back.append(found.feedback.reshape(frames, count * len(block.sent)))
            if self.on_failure != "keep":
                failed.append(_failures(run, found).reshape(frames, count))
                lengths += [block.message_bits] * count
        beliefs, lost = _joined(parts, frames), self._lost(_joined(failed, frames), lengths)

        def message_llrs(values: Array) -> LLRs:
            return LLRs(values if lost is None else np.where(lost, np.float32(0), values), priority=priority, lost=lost)

        return Decoded(
            message_llrs(beliefs if prior is None else beliefs + priors),
            None if prior is None else message_llrs(beliefs),
            LLRs(_joined(back, frames), priority=priority) if feedback else None,
        )

    def _solve(self, run: _Run, feedback: bool) -> _Found:
        """Decode in the plain form."""
        words = run.words()
        extrinsic, solved = decode_words(run.code, run.block, words, self.rule(), feedback)
        inputs = extrinsic[:, run.inputs] + run.words(priors=False)[:, run.inputs]
        if not feedback:
            return _Found(inputs, solved)
        return _Found(inputs, solved, words[:, run.block.sent] - run.llrs + extrinsic[:, run.block.sent])

    def _lost(self, failed: Array, lengths: list[int]) -> Array | None:
        if not failed.any():
            return None
        return np.repeat(np.logical_or.accumulate(failed, axis=1) if self.on_failure == "stop" else failed, lengths, 1)


def _joined(parts: list[Array], frames: int) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts or [np.zeros((frames, 0))], axis=1)


@lru_cache(maxsize=64)
def _decodable(code: ParallelConcatenation, block: TurboBlock) -> bool:
    """Whether iterating fills the gaps that puncturing leaves among a block's message bits."""
    run = _Run(code, block, np.ones((1, len(block.sent)), np.float32), None)
    if run.words()[:, run.inputs][:, block.message].all():
        return True
    return bool(TurboMaxLog()._solve(run, feedback=False).inputs[:, block.message].all())


def _failures(run: _Run, found: _Found) -> Array:
    if run.block.check is None:
        return ~found.solved
    totals = found.inputs.copy()
    totals[:, : run.block.fillers] = 1
    totals[:, run.block.message] += 0 if run.priors is None else run.priors
    failed: Array = (_equations(run.block).syndromes((totals < 0).view(np.uint8))[:, 0] != 0) | (totals == 0).any(
        axis=1
    )
    return failed


class TurboLogMAP(TurboDecoder):
    """Turbo decoding with exact BCJR decoders, in floating point: the best error rates, given true LLRs.

    Robertson, Villebrun and Hoeher, "A comparison of optimal and sub-optimal MAP decoding algorithms operating in the
    log domain", 1995. A bit's LLR is ln sum exp(-cost) over the paths on which it is 0, less that for 1.
    """

    name = "turbo_log_map"

    def rule(self) -> Iterating:
        return Iterating((1.0,) * (2 * self.iterations), self.early_stop, exact=True)


class TurboMaxLog(TurboDecoder):
    """Turbo decoding with scaled max-log decoders: fast, and blind to the scale of the LLRs.

    Vogt and Finger, "Improving the max-log-MAP turbo decoder", 2000. A bit's LLR is the cost of the best path on which
    it is 1, less that for 0. That overrates it, so the decoders pass on a fraction of their extrinsic values.
    """

    name = "turbo_max_log"

    scale: Scale | Annotated[tuple[Scale, ...], Field(min_length=1)] | None = Field(
        default=None,
        description="That fraction, or a list with one for each half-iteration, whose last serves all later ones. By "
        "default it rises from 0.6 to 0.9 over the iterations. The very last half-iteration is not scaled.",
    )
    precision: Literal["int16", "float32"] = Field(
        default="int16", description="`float32` is the plain form, with no rounding and no windows. It is far slower."
    )

    def rule(self) -> Iterating:
        halves = 2 * self.iterations - 1
        scales = np.linspace(0.6, 0.9, halves) if self.scale is None else np.atleast_1d(self.scale)
        each = scales.take(np.arange(halves), mode="clip").tolist()
        return Iterating((*each, 1.0), self.early_stop, exact=False)

    def shortcut(self, plan: StreamPlan) -> Callable[[Array], Array | None] | None:
        code, rule = plan.code, self.rule()
        assert isinstance(code, ParallelConcatenation)
        fast = type(self) is TurboMaxLog and self.precision == "int16" and wiring_of(code.trellis)
        if not fast or self.on_failure != "keep" or len(code.runs) != 1 or _repeats(block := code.runs[0][0]):
            return None

        def decisions(llrs: Array) -> Array | None:
            found = decode_blocks(code, block, llrs.reshape(-1, len(block.sent)), rule, whole=False, extrinsic=False)
            if np.isnan(found.steps).any() or (found.coarse & ~found.solved).any():
                return None
            bits: Array = (found.llrs[:, block.message] < 0).view(np.uint8).reshape(len(llrs), -1)
            return bits

        return decisions

    def _solve(self, run: _Run, feedback: bool) -> _Found:
        if feedback or self.precision == "float32" or wiring_of(run.code.trellis) is None:
            return super()._solve(run, feedback)
        told = run.priors is not None
        whole = told or _repeats(run.block)
        # Copies of a certain bit, or its prior, add up to more than the kernel takes.
        llrs = run.words().clip(-LLR_LIMIT, LLR_LIMIT) if whole else run.llrs
        inputs, solved, coarse, *_ = decode_blocks(run.code, run.block, llrs, self.rule(), whole=whole, extrinsic=told)
        if told:
            inputs += run.words(priors=False)[:, run.inputs]
        if (again := coarse & ~solved).any():
            priors = None if run.priors is None else run.priors[again]
            inputs[again], solved[again], _ = super()._solve(run._replace(llrs=run.llrs[again], priors=priors), False)
        return _Found(inputs, solved)
