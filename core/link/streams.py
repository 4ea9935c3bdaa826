"""The two ends of a real link: a source becomes a file of bits, and is recovered from a damaged copy alone."""

import operator
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from softbit.chain.budget import Budget
from softbit.chain.chain import Chain
from softbit.config.errors import ConfigError, InputError, StreamError
from softbit.interfaces.channel import Channel
from softbit.numerics.arrays import Array
from softbit.numerics.randomness import Randomness
from softbit.pipeline.header import UNREADABLE
from softbit.pipeline.receiver import Reception, Training
from softbit.signals.streams import CERTAIN_LLR, Bits, Image, LLRs, Stream

SoftFormat = Literal["float32", "int8", "uint8"]

MAX_STREAM_BITS = 1 << 30
_SAMPLED = 1 << 16


def encode(chain: Chain, source: Stream | ArrayLike) -> bytes:
    """Return the stream that carries `source` and all its side information. Padding stays within the budget."""
    chain = _self_contained(chain)
    stream = chain.wrap(source)
    if chain.budget and (limit := chain.budget.limit(stream, chain.medium) // 8 * 8) and stream.size:
        pixels = stream.pixels if isinstance(stream, Image) else stream.size
        chain = chain.model_copy(update={"budget": Budget.model_construct(bpp=limit / pixels)})
    if stream.frames != 1:
        raise InputError(f"A stream holds one frame, not {stream.frames}.")
    return np.packbits(chain.encode(stream, agreed=False).wire.data).tobytes()


def corrupt(
    stream: bytes, channel: Channel | Mapping[str, Any], *, seed: int = 0, soft: SoftFormat | None = None
) -> bytes:
    """Return a stream as it leaves a channel: hard decisions or, in the format `soft`, a soft value for each bit."""
    channel = Channel.from_config(channel, "channel")
    _check_format(soft)
    sent = Bits(_values(stream, None) < 0)
    received = channel.at_rate(channel.bits_per_use).carry(sent, Randomness(operator.index(seed)))
    llrs = received.softened().data[0]
    if soft is None:
        return np.packbits(llrs < 0).tobytes()
    if soft == "float32":
        return bytes(llrs.astype("<f4"))
    # A typical value lands at a quarter of the range, which leaves room for the surer ones.
    levels = np.rint(llrs * (32 / _typical(llrs))).clip(-127, 127)
    return bytes(levels.astype(np.int8) if soft == "int8" else (levels + 128).astype(np.uint8))


def decode(
    chain: Chain,
    stream: bytes,
    *,
    ber: float | None = None,
    soft: SoftFormat | None = None,
    training: Training = None,
) -> Reception:
    """Recover what `encode` sent, or raise `StreamError` if the header cannot be read.

    Soft values may have any scale and either sign: the header, once corrected, shows both. It shows the bit
    error rate too, roughly, unless `ber` gives a better idea of it.
    """
    if ber is not None and not 0 <= ber <= 0.5:
        raise ConfigError(f"A bit error rate lies between 0 and 0.5, unlike {ber}.")
    chain = _self_contained(chain)
    values = _values(stream, soft)
    header, failures = chain.sent_header, []
    assert header
    for sign in (1, -1) if soft else (1,):
        llrs = LLRs(values * np.float32(4 * sign))
        (side,) = header.read(llrs)
        if isinstance(side, StreamError):
            failures.append(side)
            continue
        known = header.encode(*side)[: len(values)]
        heard = sign * values[: len(known)]
        errors = np.count_nonzero(np.where(known, heard > 0, heard < 0))
        scale = _scale(values[:_SAMPLED], (errors + 0.5) / (len(known) + 1) if ber is None else ber)
        return chain.receiver(training=training).decode(LLRs(values * np.float32(sign * scale)))
    raise min(failures, key=lambda failure: str(failure) == UNREADABLE)


def _self_contained(chain: Chain) -> Chain:
    if chain.uses_oracle():
        raise ConfigError("This chain needs an oracle, which a real receiver does not have. Choose another.")
    return chain.model_copy(update={"side_info": "sent"})


def _check_format(soft: SoftFormat | None) -> None:
    if soft not in (None, "float32", "int8", "uint8"):
        raise ConfigError(f"Soft bits are float32, int8 or uint8, not {soft!r}.")


def _values(stream: bytes, soft: SoftFormat | None) -> Array:
    """Return a value for each bit, of typical magnitude 1; in a hard stream, +1 for a 0."""
    _check_format(soft)
    count = {None: 8 * len(stream), "float32": len(stream) // 4}.get(soft, len(stream))
    if count > MAX_STREAM_BITS:
        raise InputError(f"The stream is longer than the limit of {MAX_STREAM_BITS:,} bits.")
    if soft is None:
        return np.array([1, -1], np.float32)[np.unpackbits(np.frombuffer(stream, np.uint8))]
    values = np.frombuffer(stream, "<f4" if soft == "float32" else soft, count).astype(np.float32)
    if (bad := np.isnan(values)).any():
        raise InputError(f"Soft value {int(bad.argmax())} is not a number. Is the stream really {soft}?")
    values -= 128 * (soft == "uint8")
    typical = _typical(values)
    scaled: Array = values.clip(-CERTAIN_LLR * typical, CERTAIN_LLR * typical) / np.float32(typical)
    return scaled


def _typical(values: Array) -> float:
    magnitudes = np.abs(values[:_SAMPLED].astype(np.float64))
    magnitudes = magnitudes[magnitudes > 0].clip(max=1e30)
    return float(np.median(magnitudes)) if len(magnitudes) else 1.0


def _scale(values: Array, error_rate: float) -> float:
    """Return the factor that turns these values into LLRs which expect this share of wrong signs."""
    magnitudes = np.abs(values[values != 0])
    low, high = 1e-3, CERTAIN_LLR
    for _ in range(20):
        middle = float(np.sqrt(low * high))
        expected = (1 - np.tanh(magnitudes * (middle / 2))).sum(dtype=np.float64) / 2
        low, high = (middle, high) if expected > error_rate * len(magnitudes) else (low, middle)
    return high
