"""Equal and unequal error protection of a layered source.

From Boulgouris, Thomos and Strintzis, "Error-Resilient Coding and Forward Error Correction for Image
Transmission over Unreliable Channels", sections 2 to 4. The paper gives each layer its own packets. Here layers
that have the same code share packets, and their headers share a table, because most layers are shorter than the
CRC, the tail and the protected header that they would otherwise need.
"""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from softbit import (
    Array,
    Bits,
    Chain,
    Channel,
    ConfigError,
    Decoding,
    Encoding,
    FECCode,
    Image,
    Layers,
    SideReader,
    SideWriter,
    Signal,
    Stage,
    Stream,
    StreamError,
    StreamPlan,
    Transmission,
    notice,
)
from softbit.plugins._parts.design_channel import design_channel
from softbit.plugins.fec.layered.allocation import Allocator, Family
from softbit.plugins.fec.layered.inner_channel import inner_channel
from softbit.plugins.fec.layered.packet_code import PacketCode
from softbit.plugins.fec.layered.packet_errors import error_rates
from softbit.plugins.fec.layered.payload import Gaps, PayloadReader, longest_payload, losses, payload_of


def _with_check(code: Any) -> Any:
    return code if isinstance(code, list | tuple) else ["crc", code]


Codes = tuple[
    Annotated[tuple[Stage, ...], BeforeValidator(_with_check, json_schema_input_type=Stage | list[Stage])], ...
]

_RCPC_RATES = "16/17 8/9 16/19 8/10 16/21 8/11 16/23 8/12 16/25 8/13 8/14 8/15 8/16 8/18 8/20 8/22 8/24 8/28 8/32"
_FEWEST_PACKETS, _SHORTEST_HALVED = 6, 128
_SIMULATED_TRANSMISSIONS = 512
_PAYLOAD_ORDER = 16
_HOPELESS = 0.1


@cache
def _rcpc_family() -> Codes:
    check = Stage.from_config("crc")
    codes = [Stage.from_config({"use": "rcpc", "rate": r, "decoder": "list_viterbi"}) for r in _RCPC_RATES.split()]
    return (check,), *((check, code) for code in codes)


@dataclass(frozen=True)
class _Packets:
    """How a payload is cut up: runs of packets that share a code and a size, and the number of groups of layers."""

    runs: list[tuple[PacketCode, int]]
    groups: int

    @property
    def length(self) -> int:
        return sum(code.length * count for code, count in self.runs)

    @property
    def borders(self) -> Array:
        """Where each packet begins in the payload, and where the last ends."""
        return np.cumsum(np.repeat([0, *(code.size for code, _ in self.runs)], [1, *(n for _, n in self.runs)]))

    def encode(self, payload: Array) -> Array:
        pieces = np.split(payload, np.cumsum([code.size * count for code, count in self.runs], dtype=np.int64))
        coded = [code.encode(piece.reshape(n, -1)).ravel() for (code, n), piece in zip(self.runs, pieces, strict=False)]
        return np.concatenate([payload[:0], *coded])

    def decode(self, received: Stream) -> tuple[Array, Array]:
        """Return each frame's payload, and which of its packets failed."""
        payloads, failures = [np.zeros((received.frames, 0), np.uint8)], [np.zeros((received.frames, 0), bool)]
        start = 0
        for code, count in self.runs:
            run = np.s_[:, start : (start := start + code.length * count)]
            bits, failed = code.decode(
                received.with_data(received.data[run], None if received.lost is None else received.lost[run])
            )
            payloads.append(bits.reshape(received.frames, count * code.size))
            failures.append(failed.reshape(received.frames, count))
        return np.concatenate(payloads, axis=1), np.concatenate(failures, axis=1)


class Protection(FECCode):
    """Fills the budget with layers in protected packets, each layer in the code that serves it best.

    The notes of its step hold the allocation, and `expected_mse` turns them into a prediction.
    """

    name = "protection"
    takes = (Layers,)
    fixed_layout = False
    soft_input = True
    one_sided = ("design", "on_failure", "effort")

    codes: Codes = Field(
        default_factory=_rcpc_family,
        min_length=1,
        max_length=64,
        description="The family. Each code is a stage, to follow a 16-bit CRC, or a list of stages that marks bad "
        "packets as lost. By default: the CRC alone, and RCPC codes of rate 16/17 to 1/4 with list Viterbi decoding.",
    )
    packet: int = Field(
        default=640, ge=8, le=1 << 20, description="The bits that a packet carries; fewer if the budget is very small."
    )
    equal: bool = Field(default=False, description="Give all layers one code. Their headers may get a stronger one.")
    design: Channel | None = Field(default=None, description="The channel to design for. By default, the chain's.")
    on_failure: Literal["erase", "stop"] = Field(
        default="erase",
        description="A bad packet loses what depends on it, or all that follows it. The allocation follows suit.",
    )
    effort: int = Field(
        default=1 << 25, ge=1, le=1 << 40, description="The most bits to simulate for one code's packet error rate."
    )

    @field_validator("codes")
    @classmethod
    def _packet_codes(cls, codes: Codes) -> Codes:
        for number, stages in enumerate(codes):
            chain = Chain(stages=stages)
            chain.assembled(Bits)
            if not chain.encodes_batches:
                raise ValueError(f"Code {number} has a stage with side information of its own, unlike a channel code.")
        return codes

    def encode(self, signal: Signal, context: Encoding) -> Signal:
        if len(signal) > 1:
            raise ConfigError(f"It fills the budget with one stream of layers, but there are {list(signal)}.")
        ((name, layers),) = signal.items()
        assert isinstance(layers, Layers)
        limit, halvings = context.room(name), 0
        while self.packet >> halvings + 1 >= _SHORTEST_HALVED and limit < _FEWEST_PACKETS * (self.packet >> halvings):
            halvings += 1
        channel = inner_channel(design_channel(self.design, context), name, limit, context)
        order, family = self._family(self.packet >> halvings, limit, channel)

        @cache
        def room(groups: int) -> int:
            most = SideWriter()
            self._write(most, halvings, family.packet, limit, [0] * groups, [0] * groups)
            return context.room(name, len(most))

        # The allocator only estimates the short last packet, so its result is checked.
        margin = 1
        while True:
            allocator = Allocator(layers, family, lambda n, less=margin: room(n) - less, self.on_failure == "stop")  # type: ignore[misc]
            chosen = allocator.equal() if self.equal else allocator.unequal()
            codes, counts, side = order[chosen.group_codes].tolist(), chosen.packet_counts.tolist(), SideWriter()
            self._write(side, halvings, family.packet, chosen.payload, codes, counts)
            packets = self._read(SideReader(side.to_bits()), chosen.payload)
            if (excess := packets.length - room(len(codes))) <= 0 or not chosen.payload:
                break
            margin = 2 * margin + excess
        context.side.bits(side.to_bits())
        context.carried = int(chosen.choice.lengths.sum())
        context.notes |= {
            "lengths": chosen.choice.lengths,
            "codes": np.where(chosen.choice.lengths > 0, order[chosen.choice.codes[:-1]], -1),
            "packets": dict(zip(codes, counts, strict=True)),
            "error_rates": family.error_rates[np.argsort(order)],
            "header_bits": chosen.payload - context.carried,
            "expected_distortion": chosen.expected_distortion,
            "expected_loss": chosen.expected_distortion - _without_losses(layers, chosen.choice.lengths),
        }
        return Signal({name: Bits(packets.encode(payload_of(layers, chosen)), priority=layers.priority)})

    def _family(self, size: int, limit: int, channel: Channel) -> tuple[Array, Family]:
        """Return the numbers of the codes from the strongest to the weakest, and what the allocator needs of them."""
        codes = [PacketCode(stages, size) for stages in self.codes]
        lengths = np.array([code.length for code in codes])
        slopes = (lengths - [PacketCode(stages, size // 2).length for stages in self.codes]) / (size - size // 2)
        effort = min(self.effort, _SIMULATED_TRANSMISSIONS << max(limit - 1, 0).bit_length())
        if (rates := error_rates(codes, channel, effort)).min() > _HOPELESS:
            notice(f"{self.name}: even the best code loses {rates.min():.0%} of its packets on the design channel.")
        order = np.argsort(-lengths, kind="stable")
        return order, Family(size, lengths[order], slopes[order], rates[order])

    def _write(
        self, side: SideWriter, halvings: int, size: int, payload: int, codes: list[int], counts: list[int]
    ) -> None:
        side.count(halvings)
        side.count(payload, _PAYLOAD_ORDER)
        side.count(len(codes) - 1, 1)
        for code in codes:
            side.fixed(code, (len(self.codes) - 1).bit_length())
        for count in counts[:-1]:
            side.fixed(count, (-(-payload // size)).bit_length())

    def _read(self, side: SideReader, most: int) -> _Packets:
        size = self.packet >> side.count(most=max(self.packet // _SHORTEST_HALVED, 1).bit_length() - 1)
        payload = side.count(_PAYLOAD_ORDER, most)
        groups, total = side.count(1, len(self.codes) - 1) + 1, -(-payload // size)
        codes = [side.fixed((len(self.codes) - 1).bit_length(), len(self.codes) - 1) for _ in range(groups)]
        counts = [side.fixed(total.bit_length()) for _ in range(groups - 1)]
        if sum(counts) > total:
            raise StreamError("The header claims more packets than the stream has.")
        counts.append(total - sum(counts))
        runs = [(PacketCode(self.codes[code], size), n) for code, n in zip(codes, counts, strict=True) if n]
        if payload % size:
            code, count = runs.pop()
            runs += [(code, count - 1)] * (count > 1) + [(PacketCode(code.stages, payload % size), 1)]
        return _Packets(runs, groups)

    def plan_stream(self, layout: Layers, side: SideReader) -> StreamPlan:
        packets = self._read(side, longest_payload(layout, len(self.codes)))
        coded = Bits.layout_of(packets.length, priority=layout.priority)
        return StreamPlan(layout, coded, details=(packets, PayloadReader(layout, packets.groups)))

    def decode_stream(self, received: Stream, plan: StreamPlan, context: Decoding) -> Layers:
        packets: _Packets = plan.details[0]
        reader: PayloadReader = plan.details[1]
        payloads, failures = packets.decode(received)
        discarded = np.logical_or.accumulate(failures, axis=1) if self.on_failure == "stop" else failures
        borders = packets.borders
        layers, sizes = reader.read(payloads, [Gaps(borders[:-1][bad], borders[1:][bad]) for bad in discarded])
        for frame in np.flatnonzero(failures.any(axis=1)).tolist():
            lost = f"{np.count_nonzero(failures[frame])} of {len(borders) - 1} packets failed"
            context.report_loss(frame, f"{lost}; {losses(layers.lengths[frame], sizes[frame], borders[-1])}")
        return layers


def _without_losses(layers: Layers, lengths: Array) -> float:
    starts = layers.starts[0]
    return float(
        layers.distortion_at(0) - (layers.distortion_at(starts) - layers.distortion_at(starts + lengths)).sum()
    )


def expected_mse(chain: Chain, sent: Transmission) -> float:
    """Predict the mean squared error of what `chain` encoded, on the channel that its `protection` designed for.

    A source coder's curve knows nothing of the stages before it: of rounding, or of a transform that is not quite
    orthogonal. So the error without noise is measured, by one decoding, and the allocator's expected loss is added.
    """
    steps = [step for step in sent.steps if isinstance(step.stage, Protection) and step.notes]
    if not steps:
        raise ConfigError("This chain has no stage `protection` that could predict its error.")
    original = sent.original
    clean = chain.matched_receiver(sent).decode(sent.wire).estimate.data.astype(np.float64)
    unit = (original.peak / 255) ** 2 if isinstance(original, Image) else 1
    loss = unit * sum(cast(float, step.notes["expected_loss"]) for step in steps)
    return float(np.square(clean - original.data).sum() + loss) / max(original.size, 1)
