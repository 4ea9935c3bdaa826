"""Streams of the shipped chains, damaged on the channel, in the header, and beneath their checksums."""

import json
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, cached_property, partial
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
import pywt
from numpy.random import Generator

import softbit as sb
from softbit.pipeline.header import Header
from softbit.pipeline.layout import read_layout, write_layout
from softbit.pipeline.transmitter import Transmitter
from softbit.plugins.codes.standard.codec import Codec
from softbit.studies import Study, shipped_studies

_CAMERA = pywt.data.camera()
PICTURES = (_CAMERA[120:144, 240:272], np.dstack([_CAMERA[at : at + 17, 250:269] for at in (120, 122, 124)]))
_TRAINING = pywt.data.ascent()[:32, :32]
_VALUES = 256
_BUDGETS = (2000, 3000, 5000, 8000, 16000)  # channel bits: so small a source needs room for its header


class Target:
    """One chain with one small source, whose case number `n` is always the same damaged stream."""

    def __init__(self, name: str, chain: sb.Chain, source: sb.Stream, seed: int) -> None:
        self.name, self._source, self._seed = name, source, seed
        self._chain = chain.model_copy(update={"side_info": "sent"})

    def undamaged(self) -> Callable[[], object]:
        return partial(self._decode, _as_file(self._recording[0].wire.data[0]))

    def case(self, number: int) -> Callable[[], object]:
        return partial(self._decode, self.stream(number))

    def stream(self, number: int) -> bytes:
        rng = np.random.default_rng([self._seed, zlib.crc32(self.name.encode()), number])
        if (kind := rng.random()) < 0.55:
            return self._with_another_header(rng)
        if kind < 0.7 and self._inner_codes:
            with suppress(sb.SoftbitError):  # a later stage may refuse what the damaged one gives
                return self._with_another_payload(rng)
        wire = self._recording[0].wire.data[0]
        if rng.random() < 0.5:
            return _as_file(mutated(wire, rng))
        return mutated(np.frombuffer(_as_file(wire), np.uint8), rng, 256).tobytes()

    def _decode(self, stream: bytes) -> object:
        def training(like: sb.Stream) -> list[sb.Stream]:
            if not isinstance(like, sb.Image):
                return [self._source] if type(like) is type(self._source) else []
            return [sb.Image.of(np.dstack([_TRAINING] * 3) if len(like.shape) == 3 else _TRAINING)]

        return sb.decode(self._receiving_chain, stream, training=training).estimate

    @cached_property
    def _receiving_chain(self) -> sb.Chain:
        """To build the header's codes and sync words anew would be most of each case's time, and the same for all."""
        header = self._headers

        class KeptHeader(sb.Chain):
            @property
            def sent_header(self) -> Header:
                return header

        return KeptHeader.model_construct(**dict(self._chain))

    def _with_another_header(self, rng: Generator) -> bytes:
        """The side information is changed and then protected, so the header's own checks pass."""
        sent, header, content = self._recording[0], self._header, self._content
        payload = sent.wire.data[0, header.length(content.bits) :]
        change = _with_another_size if (kind := rng.random()) < 0.01 else _with_a_large_count if kind < 0.2 else mutated
        side = change(content.side, rng)
        head = header.encode(side, content.check if rng.random() < 0.8 else None)
        return _as_file(np.concatenate([head, mutated(payload, rng) if rng.random() < 0.2 else payload]))

    @cached_property
    def _headers(self) -> Header:
        header = self._chain.sent_header
        assert header
        for one in (header, header.for_symbols):
            vars(one)["sync_word"] = cache(one.sync_word)
        return header

    @property
    def _header(self) -> Header:
        return self._headers.for_symbols if isinstance(self._recording[0].wire, sb.Samples) else self._headers

    @cached_property
    def _content(self) -> Any:
        return self._header.read(self._recording[0].wire)[0]

    @cached_property
    def _inner_codes(self) -> list[int]:
        """The stages whose coded output a later stage takes. To damage samples or symbols is to send another source."""
        outputs = [signal.values() for _, signal, _ in self._recording[1][:-1]]
        return [at for at, output in enumerate(outputs) if all(isinstance(s, sb.Bits | sb.Layers) for s in output)]

    def _with_another_payload(self, rng: Generator) -> bytes:
        """One stage's output is changed, and the later ones protect it as if it were sound."""
        steps = self._recording[1]
        last = int(rng.choice(self._inner_codes))
        replayed = {id(stage): (signal, side) for stage, signal, side in steps[: last + 1]}

        def encode(stage: sb.Stage, real: Callable[[], sb.Signal], context: sb.Encoding) -> sb.Signal:
            if id(stage) not in replayed:
                return real()
            signal, side = replayed[id(stage)]
            context.side.bits(side)
            return self._damaged(stage, signal, rng) if stage is steps[last][0] else signal

        return _as_file(self._encoded(encode).wire.data[0])

    def _damaged(self, stage: sb.Stage, signal: sb.Signal, rng: Generator) -> sb.Signal:
        name = list(signal)[rng.integers(len(signal))]
        stream = signal[name]
        levels = getattr(stream, "alphabet", 2 if stream.data.dtype == np.uint8 else None)
        values = np.resize(mutated(stream.data.ravel(), rng, levels), stream.data.shape)
        if isinstance(stage, Codec) and stream.size:
            payload = np.packbits(values).tobytes()[4:]
            check = (
                zlib.crc32(struct.pack(">II", *self._source.shape[:2]) + payload) ^ (0, 0xFFFFFFFF)[rng.random() < 0.2]
            )
            values = np.unpackbits(np.frombuffer(check.to_bytes(4) + payload, np.uint8))[None]
        return sb.Signal({**signal, name: replace(stream, data=values)})

    @cached_property
    def _recording(self) -> tuple[sb.Transmission, list[tuple[sb.Stage, sb.Signal, sb.Array]]]:
        """The undamaged transmission, and each stage's output and side information."""
        steps = {}

        def encode(stage: sb.Stage, real: Callable[[], sb.Signal], context: sb.Encoding) -> sb.Signal:
            before, signal = len(context.side), real()
            steps[id(stage)] = stage, signal, context.side.to_bits()[before:]  # the last call is the real one
            return signal

        for bits in _BUDGETS if self._chain.budget else ():
            ratio = bits / self._source.size / self._chain.medium.bits_per_use
            self._chain = self._chain.model_copy(update={"budget": sb.Budget(bandwidth_ratio=ratio)})
            with sb.collected_notices() as told, suppress(sb.SoftbitError):
                self._encoded(encode)
                if not any("budget" in line for line in told):
                    break
        with sb.collected_notices():
            sent = self._encoded(encode)
        return sent, [steps[id(step.stage)] for step in sent.steps if id(step.stage) in steps]

    def _encoded(self, encode: Callable[..., sb.Signal]) -> sb.Transmission:
        """Run the transmitter, with `encode` in the place of each stage's own."""

        def hook(real: Callable[..., sb.Signal]) -> Callable[..., sb.Signal]:
            return lambda stage, signal, context: encode(stage, partial(real, stage, signal, context), context)

        with ExitStack() as patches:
            for kind, real in {type(stage): type(stage).encode for stage in self._chain.stages}.items():
                patches.enter_context(patch.object(kind, "encode", hook(real)))
            return Transmitter(self._chain, self._source, agreed=False, checked=True).run()


def targets(patterns: Sequence[str], seed: int) -> Iterator[Target]:
    """Yield each different chain whose STUDY/CHAIN matches, but for those that need an oracle."""
    seen = set()
    for pattern, study in product(patterns, shipped_studies()):
        if not fnmatchcase(study, pattern.partition("/")[0]):
            continue
        with sb.collected_notices():
            point = Study.load(study).points[0]
            sources = _small_sources(point.conditions.source)
        for name, chain in point.chains.items():
            key = json.dumps([[stage.config() for stage in chain.stages], chain.iterations], sort_keys=True)
            if fnmatchcase(name, pattern.partition("/")[2] or "*") and not chain.uses_oracle() and key not in seen:
                seen.add(key)
                source = sources[(len(seen) + seed) % len(sources)]  # the next seed takes the other picture
                yield Target(f"{study}/{name} {source.shape}", chain, source, seed)


def _small_sources(source: sb.Source) -> list[sb.Stream]:
    if issubclass(source.kind(), sb.Image):
        return [sb.Image.of(pixels) for pixels in PICTURES]
    stream = next(source.items()).stream or source.draw(sb.Randomness(0))
    return [
        stream
        if isinstance(stream, sb.Bits) and stream.size <= 8 * _VALUES
        else stream.with_data(stream.data[:, :_VALUES])
    ]


def mutated(values: sb.Array, rng: Generator, levels: int | None = 2) -> sb.Array:
    """Return a line of values after one to three changes. Whole numbers stay below `levels`."""

    def noise(count: int) -> sb.Array:
        if values.dtype.kind in "fc":
            return (rng.normal(size=count) * 10.0 ** rng.choice([-30, -3, 0, 0, 3, 30])).astype(values.dtype)
        return rng.integers(0, levels or 2, count).astype(values.dtype)

    values = values.copy()
    for _ in range(rng.integers(1, 4)):
        start, length = int(rng.integers(len(values) + 1)), int(2 ** rng.uniform(0, np.log2(len(values) + 2)))
        span = values[start : start + length]
        match rng.integers(10):
            case 0:
                values = values[:start]
            case 1:
                values = np.concatenate([values[:start], noise(length), values[start:]])
            case 2:
                values = np.concatenate([values[:start], values[start + length :]])
            case 3:
                span[:] = noise(1)
            case 4:
                span[:] = noise(len(span))
            case 5:
                span[:] = values[: len(span)].copy()
            case _ if len(values):
                places = rng.integers(len(values), size=rng.choice([1, 1, 2, 8, 1 + len(values) // 10]))
                values[places] = values[places] ^ 1 if values.dtype == np.uint8 and levels == 2 else noise(len(places))
    return values


def _with_another_size(side: sb.Array, rng: Generator) -> sb.Array:
    """Let the source have any shape, and keep what the stages wrote."""
    layout, changed = read_layout(reader := sb.SideReader(side)), sb.SideWriter()
    sides = min(len(layout.shape), 2)
    shape = (*(2 ** rng.uniform(0, 26 / sides, sides) - 1).astype(int).tolist(), *layout.shape[sides:])
    write_layout(replace(layout, data=np.empty((0, *shape), layout.data.dtype)), changed)
    return np.concatenate([changed.to_bits(), reader.bits(reader.remaining)])


def _with_a_large_count(side: sb.Array, rng: Generator) -> sb.Array:
    """Put a well-formed number of any size in the place of some bits."""
    count, start = sb.SideWriter(), int(rng.integers(len(side) + 1))
    count.count(int(2 ** rng.uniform(0, 36)) - 1, int(rng.integers(14)))
    return np.concatenate([side[:start], count.to_bits(), side[start + rng.integers(20) :]])


def _as_file(wire: sb.Array) -> bytes:
    return np.packbits(wire).tobytes() if wire.dtype == np.uint8 else wire.astype("<c8").tobytes()
