"""Each rule of the kit catches a plugin that breaks it, and passes the sound plugin that it was made from."""

import zlib
from typing import ClassVar

import numpy as np
import pytest
from pydantic import Field, field_validator

import softbit as sb
from softbit.testing import ConformanceError, checks


class Code(sb.FECCode):
    """Sends each bit twice."""

    name = "twice"
    soft_input = True

    def encode_stream(self, stream, context):
        return sb.Bits(np.repeat(stream.data, 2, axis=1))

    def decode_stream(self, received, plan, context):
        llrs = received.softened() if isinstance(received, sb.Bits) else received
        return sb.LLRs(self.combine(llrs.data, isinstance(received, sb.LLRs)))

    def combine(self, llrs, soft):
        return llrs[:, ::2] + llrs[:, 1::2]


class Noise(sb.Channel):
    """Adds noise."""

    name = "noise"

    def transmit(self, sent, noise):
        return sb.LLRs(2 - 4.0 * sent.data + 2 * noise.normal(sent.size))


class Coins(sb.Source):
    """Fair bits."""

    name = "coins"
    gives = sb.Bits

    def draw(self, randomness):
        return sb.Bits(randomness.bits(99))


class Gap(sb.Metric):
    """The largest error."""

    name = "gap"
    takes = (sb.Samples,)
    higher_is_better = False

    def measure(self, outcome):
        return sb.Score.of(np.abs(outcome.original.rows - outcome.estimate.rows).max(axis=1))


class Flat(sb.SourceModel):
    """All symbols alike."""

    name = "flat"

    def statistics(self, layout, setup):
        return sb.Statistics(np.full(layout.alphabet, 1 / layout.alphabet), self.table(layout.alphabet))

    def table(self, size):
        return np.full((size, size), 1 / size)


class Slicer(sb.SoftDecoder):
    """Reads natural binary words of up to two bits."""

    name = "slicer"
    decodes = (sb.Codebook,)
    echo: ClassVar[float] = 0.0

    def prepare(self, plan, setup):
        if not plan.code.fixed_length and plan.source.alphabet > 1:
            raise sb.ConfigError("Words must have one length.")

    def decode(self, llrs, plan, prior=None, feedback=False):
        width = plan.code.fixed_length
        bits = (llrs.data < 0).reshape(llrs.frames, *plan.source.shape, width)
        return sb.Decoded(
            plan.source.with_data(bits @ (1 << np.arange(width))[::-1]), None, sb.LLRs(self.echo * llrs.data)
        )


class Hiss(sb.Channel):
    """Adds noise to samples."""

    name = "hiss"
    takes = (sb.Samples,)
    esn0_db: float = Field(default=5, description="The SNR.")
    stated: ClassVar[float] = 1

    def power(self, sent):
        return np.sum(np.abs(sent.data) ** 2, axis=1, keepdims=True) / max(sent.size, 1)

    def transmit(self, sent, noise):
        variance = self.power(sent) * 10 ** (-self.esn0_db / 10)
        received = sent.data + np.sqrt(variance) * noise.normal(sent.size)
        return sb.Samples(received, noise_variance=self.stated * variance)


class Bpsk(sb.Channel):
    """BPSK at so high an SNR that no error shows its scale."""

    name = "bpsk"
    esn0_db: float = Field(default=15, description="The SNR.")
    factor: ClassVar[float] = 1

    def transmit(self, sent, noise):
        mean = 4 * 10 ** (self.esn0_db / 10)
        return sb.LLRs(self.factor * (mean * (1 - 2.0 * sent.data) + np.sqrt(2 * mean) * noise.normal(sent.size)))


class Signs(sb.Modem):
    """One bit in the real part of each symbol."""

    name = "signs"
    amplitude: ClassVar[float] = 1

    def encode_stream(self, stream, context):
        return sb.Samples(self.amplitude * (1 - 2.0 * stream.data) + 0j)

    def decode_stream(self, received, plan, context):
        return sb.LLRs(self.llrs(received.equalized()))

    def llrs(self, symbols):
        return 4 * self.amplitude * symbols.data.real / (symbols.noise_variance + 1e-9)


class Ramp(sb.Source):
    """One fixed item."""

    name = "ramp"
    gives = sb.Samples

    def items(self):
        yield sb.Item("ramp", sb.Samples(np.arange(9.0)))


ORIGINALS = {}


class Keyed(Code):
    """Sends a checksum before the bits, and looks the original up where that arrives."""

    copies: ClassVar[int] = 2

    def encode_stream(self, stream, context):
        keys = [zlib.crc32(row).to_bytes(4) for row in stream.data]
        ORIGINALS.update(zip(keys, stream.data, strict=True))
        bits = np.unpackbits(np.frombuffer(b"".join(keys), np.uint8)).reshape(-1, 32)
        return sb.Bits(np.hstack([bits, np.tile(stream.data, self.copies)]))

    def decode_stream(self, received, plan, context):
        bits, size = received.softened().data < 0, plan.source.size
        heard = np.pad(bits[:, 32:], ((0, 0), (0, size)))[:, :size]
        return sb.Bits(
            [ORIGINALS.get(np.packbits(key).tobytes(), row) for key, row in zip(bits[:, :32], heard, strict=True)]
        )


def broken(base, **changes):
    return type("Broken", (base,), {"__module__": __name__, "__doc__": "Broken.", **changes})()


class Drifting(Code):
    """Changes its own config."""

    copies: int = Field(default=2, description="Copies.")

    @field_validator("copies")
    @classmethod
    def _more(cls, value):
        return value + 1


class Remembering(Code):
    """Sends nothing, and keeps the answer on its class."""

    memory: ClassVar[list] = []

    def encode_stream(self, stream, context):
        if stream.data.any():
            self.memory[:] = [stream]
        return sb.Bits(stream.data[:, :0])

    def decode_stream(self, received, plan, context):
        return self.memory[0]


def scribble(stream):
    stream.data.base.flat[0] = not stream.data.flat[0]
    return stream


def unseeded(*shape):
    return np.random.default_rng().random(shape)


def fixed_draw(length):
    return np.random.default_rng(0).random(length) < 0.1


def strict(self, llrs, soft):
    if not llrs.all():
        raise ValueError("erased")
    return Code.combine(self, llrs, soft)


BROKEN = [
    ("documented", broken(Code, __doc__=None)),
    ("config_round_trip", Drifting()),
    ("pickling", broken(Code)),
    ("noiseless_round_trip", broken(Code, combine=lambda self, llrs, soft: llrs[:, ::-2])),
    ("llr_sign", broken(Code, combine=lambda self, llrs, soft: llrs[:, ::2] * (-1 if soft else 1))),
    ("determinism", broken(Code, combine=lambda self, llrs, soft: llrs[:, ::2] + 99 * unseeded(60 * 2) - 50)),
    ("batching", broken(Code, combine=lambda self, llrs, soft: llrs[:, ::2] - llrs[:, ::2].mean(axis=0))),
    ("untouched_inputs", broken(Code, encode_stream=lambda self, s, c: Code.encode_stream(self, scribble(s), c))),
    ("tiny_and_empty_inputs", broken(Code, combine=lambda self, llrs, soft: llrs[:, ::2] / np.abs(llrs).max())),
    ("corrupted_inputs", broken(Code, combine=strict)),
    ("honest_rate", broken(Code, encode_stream=lambda self, s, c: sb.Bits(np.repeat(s.data[0], 2 + s.data[0])))),
    ("fresh_decoder", Remembering()),
    ("extrinsic_values", broken(Slicer, echo=1.0)),
    ("llr_sign", broken(Noise, transmit=lambda self, sent, noise: sb.LLRs(2.0 * sent.data - 1))),
    ("determinism", broken(Noise, transmit=lambda self, sent, noise: sb.LLRs(unseeded(*sent.data.shape)))),
    ("batching", broken(Noise, transmit=lambda self, sent, noise: sb.LLRs(noise.normal(sent.size)[::-1]))),
    ("untouched_inputs", broken(Noise, transmit=lambda self, sent, noise: scribble(sent))),
    (
        "tiny_and_empty_inputs",
        broken(Noise, transmit=lambda self, sent, noise: sb.Bits(sent.data[:, : sent.size & ~1])),
    ),
    ("honest_rate", broken(Noise, capacity=lambda self: 1.5)),
    ("determinism", broken(Noise, transmit=lambda self, sent, noise: sb.Bits(sent.data ^ fixed_draw(sent.size)))),
    ("determinism", broken(Coins, draw=lambda self, randomness: sb.Bits([fixed_draw(99)] * randomness.frames))),
    ("finite_values", broken(Gap, statistic="binomial")),
    ("declared_type", broken(Coins, gives=sb.Samples)),
    ("determinism", broken(Coins, draw=lambda self, randomness: sb.Bits(unseeded(randomness.frames, 99) < 0.5))),
    ("batching", broken(Coins, draw=lambda self, randomness: sb.Bits(randomness.bits(99)[::-1]))),
    ("probabilities", broken(Flat, table=lambda self, size: np.eye(size))),
    ("finite_values", broken(Gap, finish=lambda self, mean: mean or -np.inf)),
    ("direction", broken(Gap, higher_is_better=True)),
    ("batching", broken(Gap, measure=lambda self, o: sb.Score.of([o.estimate.data.max()] * o.estimate.frames))),
    *(("calibrated_llrs", broken(Bpsk, factor=factor)) for factor in (10, 2, 0.5, 0.1)),
    (
        "calibrated_llrs",
        broken(Noise, transmit=lambda s, x, n: sb.Bits(x.data ^ (n.uniform(x.size) < 0.2), error_rate=0.01)),
    ),
    ("within_capacity", broken(Noise, capacity=lambda self: 0.3)),
    ("noise_follows_power", broken(Hiss, power=lambda self, sent: 1.0)),
    ("noise_follows_power", broken(Hiss, power=lambda self, sent: Hiss.power(self, sent).mean())),
    ("stated_noise", broken(Hiss, stated=0.5)),
    ("unit_power", broken(Signs, amplitude=2**0.5)),
    ("calibrated_llrs", broken(Signs, llrs=lambda self, symbols: Signs.llrs(self, symbols) / 2)),
    ("calibrated_llrs", broken(Signs, llrs=lambda self, symbols: 8 * symbols.data.real)),
    ("separate_processes", Keyed()),
    ("separate_processes", broken(Keyed, copies=0)),
    ("rate_distortion_bound", broken(Keyed, copies=0)),
    ("erasures_stay_open", broken(Code, combine=lambda self, llrs, soft: np.where(llrs[:, ::2] < 0, -9.0, 9.0))),
    ("unseen_training", broken(Ramp, examples=classmethod(lambda cls, like: [sb.Samples(np.arange(9.0))]))),
    ("monotonic_finish", broken(Gap, finish=lambda self, mean: abs(mean - 50))),
]
SOUND = [Code(), Hiss(), Bpsk(), Signs(), Ramp(), Noise(), Coins(), Gap(), Flat(), Slicer()]


@pytest.mark.parametrize("check", [c for c in checks(*SOUND) if c.rule.__name__ != "pickling"], ids=str)
def test_a_sound_plugin_passes(check):
    check()


@pytest.mark.parametrize(("rule", "component"), BROKEN, ids=[f"{c.name}-{rule}" for rule, c in BROKEN])
def test_a_broken_plugin_fails_with_advice(rule, component):
    (check,) = [check for check in checks(component) if check.rule.__name__ == rule]
    with pytest.raises(ConformanceError, match=rf"^{component.name}-{rule}: .{{30}}"):
        check()


def test_every_rule_has_a_broken_plugin():
    tried = {check.rule for rule, component in BROKEN for check in checks(component) if check.rule.__name__ == rule}
    assert tried == {check.rule for check in checks(*SOUND)}
