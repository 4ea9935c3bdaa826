"""Any stage, or list of stages, on plain arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from softbit.chain.chain import Chain
from softbit.codes.codebook import Code
from softbit.config.errors import ConfigError, InputError
from softbit.interfaces.contexts import Encoding
from softbit.interfaces.stage import Stage
from softbit.numerics.arrays import Array
from softbit.numerics.search import longest
from softbit.pipeline.assembly import SOURCE
from softbit.pipeline.layout import MAX_SOURCE_VALUES
from softbit.pipeline.plans import Plans
from softbit.pipeline.receiver import Receiver, latest_plans
from softbit.pipeline.transmitter import Briefing
from softbit.pipeline.wire import has_samples
from softbit.signals.samples import Samples
from softbit.signals.signal import Signal
from softbit.signals.streams import Bits, Image, LLRs, Stream, Symbols

_KEPT_RECEIVERS = 16
_LONGEST_BLOCK = 1 << 12

StageConfig = Stage | str | Mapping[str, Any]


class Recovered(NamedTuple):
    """What `Coder.decode` returns when it is asked for the losses."""

    values: Array
    lost: Array
    """A mask of the values' shape: those that the decoder knows it did not recover."""

    losses: tuple[tuple[int, str], ...]
    """For each loss, the number of its frame and a sentence."""


class Coder:
    """Encodes and decodes plain arrays with any stage, or a list of them.

    >>> coder = Coder({"use": "convolutional", "generators": ["7", "5"]})
    >>> coded = coder.encode([1, 0, 1, 1])
    >>> coded.tolist()
    [1, 1, 1, 0, 0, 0, 0, 1, 0, 1, 1, 1]
    >>> coded[3] ^= 1
    >>> coder.decode(coded).tolist()
    [1, 0, 1, 1]
    >>> coder.length(100), coder.rate(100) < 0.5, type(coder.description(100)).__name__
    (204, True, 'Trellis')

    Arrays have the shape `(length,)`, or `(frames, length)` for a batch, which is much faster than a loop.

    A stage that adapts to its input, such as `huffman`, also has side information. The coder keeps that of the last
    `encode` in `side`, and `decode` uses it. A batch then comes back as a list of arrays if their lengths differ.

    Args:
        stages: A stage, as a name, a config or an object; or a list of them, from the message to the channel.
        alphabet: For stages that take symbols, how many there are. By default, one more than the largest encoded.
        keys: Further keys of a `Chain`, such as `iterations`, or the `channel` and `budget` to design for.
    """

    def __init__(
        self, stages: StageConfig | Sequence[StageConfig], *, alphabet: int | None = None, **keys: Any
    ) -> None:
        listed = stages if isinstance(stages, list | tuple) else [stages]
        self.chain = Chain.from_config({"stages": listed, **keys})
        """The chain that does the work."""

        self.side: list[Briefing] = []
        """What the receiver must be told of each frame of the last `encode`, if the stages adapt to their input."""

        if self.chain.side_info == "sent" or self.chain.uses_oracle():
            raise ConfigError("A Coder sends no header and has no oracle. Use softbit.encode, or a Chain.")
        self._alphabet = alphabet
        takes = self.chain.stages[0].takes if self.chain.stages else (Bits,)
        kinds = [kind for kind in (Bits, Symbols, Samples, Image) if issubclass(kind, takes)]
        if not kinds:
            raise ConfigError(f"{self.chain.stages[0].name} takes {takes[0].__name__}. Put first a stage giving it.")
        self._kind: type[Stream] = Symbols if alphabet and Symbols in kinds else kinds[0]
        self._receivers: dict[int, Receiver] = {}
        self._lengths: dict[int, int] = {}
        self._shortcuts: dict[tuple[object, ...], Callable[[Array], Array | None] | None] = {}

    def __repr__(self) -> str:
        return f"Coder({', '.join(stage.name for stage in self.chain.stages)})"

    def encode(self, message: ArrayLike) -> Any:
        """Return the coded values of a message, or of a batch: bits as `uint8`, symbols or samples."""
        array = _numbers(message)
        source = self._source(array)
        single = array.ndim == 1 or source.data.ndim > array.ndim
        if self._is_fixed:
            coded = self.chain.encode(source, agreed=True).wire.data
            return _writable(coded[0] if single else coded, array)
        sent = [self.chain.encode(source.take([frame]), agreed=True) for frame in range(source.frames)]
        self.side = [one.briefing for one in sent]
        rows = [np.array(one.wire.data[0]) for one in sent]
        return rows[0] if single else np.array(rows) if len({len(row) for row in rows}) == 1 else rows

    def decode(
        self,
        received: ArrayLike,
        *,
        length: int | None = None,
        soft: bool = False,
        losses: bool = False,
        noise_variance: ArrayLike | None = None,
        side: Sequence[Briefing] | None = None,
    ) -> Any:
        """Return the best estimate of the message, or of each in a batch.

        Args:
            received: Floats are LLRs, ln P(0) / P(1); integers and bools are hard bits. Where the last stage gives
                symbols or samples, they are those.
            length: The message's length, where several give this many coded values.
            soft: Return the LLRs of the message's bits, and not decisions.
            losses: Return `(values, lost, losses)`, a `Recovered`.
            noise_variance: That of received samples, which a modem needs for its LLRs.
            side: The `side` of the coder that encoded, if that was not this one's last `encode`.
        """
        plain = not (soft or losses) and noise_variance is None and side is None
        if plain and type(received) is np.ndarray and (decisions := self._by_shortcut(received, length)) is not None:
            return decisions
        if self._is_fixed and side is None:
            array = _numbers(received)
            receiver = self._receiver(self._message_length(_frames(array).shape[1]) if length is None else length)
            parts, single = [self._decoded(receiver, _frames(array), soft, noise_variance)], array.ndim == 1
        else:
            ragged = isinstance(received, list | tuple) and len(received) > 0 and np.ndim(received[0]) > 0
            rows = [_numbers(row) for row in received] if ragged else list(_frames(_numbers(received)))  # type: ignore[union-attr]
            pairs = zip(self._briefings(side, len(rows), length), rows, strict=True)
            parts = [self._decoded(self.chain.receiver(told), row[None], soft, noise_variance) for told, row in pairs]
            single = not ragged and np.ndim(received) == 1
        values = parts[0].values if len(parts) == 1 else np.concatenate([part.values for part in parts])
        if not losses:
            return values[0] if single else values
        lost = np.concatenate([part.lost for part in parts])
        told = tuple((frame + i, what) for i, part in enumerate(parts) for frame, what in part.losses)
        return Recovered(values[0], lost[0], told) if single else Recovered(values, lost, told)

    def length(self, message: int) -> int:
        """Return n, the number of coded values, for a message of k values."""
        return self._plans(message).wire.size

    def rate(self, message: int) -> float:
        """Return k / n for a message of k values. Tails, checks and padding all count."""
        return message / max(self.length(message), 1)

    def description(self, message: int | None = None) -> Code | None:
        """Return the description of the code nearest the channel that has one, such as a `Trellis` or a `Codebook`.

        `message` is the message's length. Stages that adapt to their input describe that of the last `encode`.
        """
        codes = [own.code for plan in self._plans(message).plans for own in plan.streams.values() if own.code]
        return codes[-1] if codes else None

    @property
    def _is_fixed(self) -> bool:
        """Whether the message's length alone settles the code."""
        return self.chain.encodes_batches and (self._kind is Bits or (self._kind is Symbols and bool(self._alphabet)))

    def _by_shortcut(self, llrs: Array, length: int | None) -> Array | None:
        """Decide one frame of LLRs with the shortcut of the only stage's soft decoder, if there is one."""
        try:
            decide = self._shortcuts[key := (llrs.shape, llrs.dtype, length)]
        except TypeError:  # a length that is no number
            return None
        except KeyError:
            if len(self._shortcuts) >= _KEPT_RECEIVERS:
                self._shortcuts.clear()
            decide = self._shortcuts[key] = self._shortcut(llrs, length)
        if decide is None or not llrs.flags.c_contiguous or (bits := decide(llrs.reshape(1, -1))) is None:
            return None
        return bits[0] if llrs.ndim == 1 else bits

    def _shortcut(self, llrs: Array, length: int | None) -> Callable[[Array], Array | None] | None:
        single = llrs.ndim in (1, 2) and llrs.size == llrs.shape[-1] > 0 and llrs.dtype in (np.float32, np.float64)
        if not (single and self._is_fixed and len(self.chain.stages) == 1):
            return None
        plans = self._plans(self._message_length(llrs.size) if length is None else length)
        stage, plan = self.chain.stages[0], plans.plans[0].streams.get(SOURCE)
        usual = (type(stage).decode, type(stage).decode_softly) == (Stage.decode, Stage.decode_softly)
        if not (usual and stage.soft_decoder and plan and plans.wire.size == llrs.size):
            return None
        return stage.soft_decoder.shortcut(plan)

    def _source(self, array: Array) -> Stream:
        if self._kind is Bits:
            return Bits(_frames(array))
        if self._kind is Symbols:
            if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                raise InputError("Symbols are whole numbers from 0 up.")
            return Symbols(array, alphabet=self._alphabet or int(array.max(initial=0)) + 1)
        return self.chain.wrap(array)

    def _layout(self, length: int) -> Stream:
        if not isinstance(length, int | np.integer) or not 0 <= length <= MAX_SOURCE_VALUES:
            raise InputError(f"A message's length is a whole number from 0 to {MAX_SOURCE_VALUES:,}, not {length!r}.")
        return Bits.layout_of(length) if self._kind is Bits else Symbols.layout_of(length, alphabet=self._alphabet)

    def _receiver(self, length: int) -> Receiver:
        if length not in self._receivers:
            if len(self._receivers) >= _KEPT_RECEIVERS:
                del self._receivers[next(iter(self._receivers))]
            self._receivers[length] = self.chain.receiver_for(self._layout(length))
        return self._receivers[length]

    def _plans(self, message: int | None) -> Plans:
        if not self._is_fixed:
            return latest_plans(self.chain.receiver(self._briefings(self.side[:1], 1, message)[0]))
        if message is None:
            raise InputError("The code depends on the message's length. Give it, as in description(100).")
        return latest_plans(self._receiver(message))

    def _briefings(self, side: Sequence[Briefing] | None, frames: int, length: int | None) -> Sequence[Briefing]:
        told = self.side if side is None else side
        if not told:
            raise InputError(
                f"{self!r} adapts to its input, so it needs side information. Encode first, or pass the `side` of the "
                "coder that did." + " For symbols, `alphabet=` may be enough." * self.chain.encodes_batches
            )
        if len(told) not in (1, frames):
            raise InputError(f"There is side information for {len(told)} frames, but {frames} were received.")
        if length is not None and told[0].layout and length not in (told[0].layout.size, told[0].layout.shape[-1]):
            raise InputError(f"The side information is for a message of {told[0].layout.size} values, not {length}.")
        return told if len(told) == frames else [told[0]] * frames

    def _coded_length(self, length: int) -> int:
        """Return n without preparing any decoder. A stage may refuse the length."""
        signal = Signal({SOURCE: self._layout(length)})
        for stage in self.chain.assembled(self._kind):
            if selected := stage.select(signal):
                signal = signal.replacing(selected, stage.forecast(selected, Encoding(channel=self.chain.medium)))
        return signal.size

    def _message_length(self, coded: int) -> int:
        """Return the one length of a message that gives so many coded values."""
        if coded not in self._lengths:
            last = longest(lambda length: self._coded_length(length) <= coded, coded)
            if (size := self._if_accepted(last)) != coded:
                lengths = (length for length in range(last + 1, last + _LONGEST_BLOCK) if self._if_accepted(length))
                nearest = [length for length in (last, next(lengths, 0)) if length and self._if_accepted(length)]
                pairs = ", and ".join(f"one of {k:,} gives {self._coded_length(k):,}" for k in nearest)
                raise InputError(f"No message gives {coded:,} coded values{': ' * bool(pairs)}{pairs}.")
            if last > 1 and self._if_accepted(last - 1) == size:
                raise InputError(
                    f"Messages of several lengths, up to {last:,}, give {coded:,} coded values. Say which with length=."
                )
            self._lengths[coded] = last
        return self._lengths[coded]

    def _if_accepted(self, length: int) -> int | None:
        try:
            return self._coded_length(length)
        except (ConfigError, InputError):
            return None

    def _decoded(self, receiver: Receiver, rows: Array, soft: bool, noise_variance: ArrayLike | None) -> Recovered:
        plans = latest_plans(receiver)
        if rows.shape[1] != receiver.length:
            raise InputError(
                f"A message of {plans.layouts[0].size:,} values is coded as {receiver.length:,}, "
                f"but {rows.shape[1]:,} were given."
            )
        reception = receiver.decode(_received(rows, plans.wire, noise_variance))
        estimate = reception.estimate
        values = reception.signals[0].only.softened().data if soft else estimate.data
        lost = np.broadcast_to(False, values.shape) if estimate.lost is None else estimate.lost
        return Recovered(_writable(values, rows), lost, reception.losses)


def _numbers(values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("The frames of a batch must all have the same length.") from None
    if array.ndim == 0 or array.dtype.kind not in "biufc":
        raise InputError(f"A Coder takes an array or a list of numbers, not {values!r:.60}.")
    return array


def _frames(array: Array) -> Array:
    if array.ndim > 2:
        raise InputError(f"Give the shape (length,) or (frames, length), not {array.shape}.")
    return array[None] if array.ndim == 1 else array


def _received(rows: Array, wire: Signal, noise_variance: ArrayLike | None) -> Stream:
    """Return an array as the type of stream that could have come of this wire."""
    if has_samples(wire):
        return Samples(rows, noise_variance=None if noise_variance is None else np.asarray(noise_variance, float))
    if noise_variance is not None:
        raise InputError("`noise_variance` is for samples. Turn bits' values into LLRs: 2 * y / variance for BPSK.")
    if alphabets := [stream.alphabet for stream in wire.values() if isinstance(stream, Symbols)]:
        return Symbols(rows, alphabet=max(alphabets))
    try:
        return LLRs(rows) if rows.dtype.kind in "fc" else Bits(rows)
    except InputError as error:
        raise InputError(f"{error}{' Give LLRs as floats.' * (rows.dtype.kind not in 'fc')}") from None


def _writable(values: Array, given: Array) -> Array:
    """Return a stream's read-only data as an array of the caller's own, without a copy if that is safe."""
    owner = values.base
    if isinstance(owner, np.ndarray) and owner.flags.writeable and not np.may_share_memory(values, given):
        view = values.view()
        view.flags.writeable = True
        return view
    return values.copy()
