"""The interfaces of soft decoding: decoders, and the source models that they share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pydantic import model_validator

from softbit.codes.codebook import Code
from softbit.config.component import Component
from softbit.config.errors import ConfigError
from softbit.interfaces.contexts import Decoded, Setup, StreamPlan
from softbit.numerics.arrays import Array
from softbit.signals.side import SideWriter
from softbit.signals.streams import LLRs, Stream, Symbols


@dataclass(frozen=True, eq=False)
class Statistics:
    """A first-order Markov description of symbols. `marginal[a]` is P(symbol = a).

    The matrices hold P(neighbour = b | symbol = a) at `[a, b]`, for the symbol that is stored next, and for
    those in the rows above and below. A stream that is not a grid has only the first.
    """

    marginal: Array
    following: Array
    above: Array | None = None
    below: Array | None = None


class SourceModel(Component):
    """Where a soft decoder's knowledge of the source comes from: training, side information or a formula.

    A decoder names one in a field, and asks it for `statistics` while it prepares. This one expects symbols to repeat:

    >>> import numpy as np, softbit
    >>> class Sticky(SourceModel):
    ...     name = "sticky"
    ...
    ...     def statistics(self, layout, setup):
    ...         size = layout.alphabet
    ...         return Statistics(np.full(size, 1 / size), 0.9 * np.eye(size) + 0.1 / size)
    >>> coder = softbit.Coder({"use": "flc", "decoder": {"use": "markov_1d", "model": Sticky()}}, alphabet=2)
    >>> coder.decode([-4.0, -4.0, 0.5, -4.0]).tolist()
    [1, 1, 1, 1]
    """

    interface = "SourceModel"

    def sends_side(self) -> bool:
        """Whether `send_side` writes anything."""
        return False

    def send_side(self, stream: Stream, side: SideWriter) -> None:
        """At the transmitter: write what `statistics` will read from `setup.side`."""

    @abstractmethod
    def statistics(self, layout: Symbols, setup: Setup) -> Statistics:
        """At the receiver: return the statistics of the stream that has this layout."""

    def joint(self, layout: Symbols, setup: Setup) -> Array | None:
        """For a grid: return P(next = b, above = c, below = d | symbol = a) at `[a, b, c, d]`.

        `None` says that the three are independent given the symbol, so that `statistics` tells all.
        """
        return None

    def learn(self, lessons: Iterable[tuple[Symbols, Setup]], training: Sequence[Stream]) -> bytes:
        """For `softbit.train`: return the content of a file that holds the trained model.

        Args:
            lessons: Each stream that a receiver may meet: its layout, and the setup that yields its training data.
            training: The items of the training set.
        """
        raise ConfigError(f"The source model {self.name!r} cannot be saved.")

    def has_seen(self, source: Stream) -> bool:
        """Whether a saved model was trained on this very source."""
        return False


class SoftDecoder(Component):
    """Decodes, from LLRs, any stage that describes its code in a way that this decoder knows.

    The stage lists the description's class in `offers`, puts the description in `StreamPlan.code`, and has a field
    `decoder`. The descriptions are `Codebook`, `Trellis`, `ParityCheck` and their like, or your own subclass of `Code`.
    This decoder finds the most likely word of any fixed-length codebook:

    >>> import numpy as np, softbit
    >>> class Nearest(SoftDecoder):
    ...     name = "nearest"
    ...     decodes = (softbit.Codebook,)
    ...
    ...     def prepare(self, plan, setup):
    ...         shifts = np.arange(plan.code.fixed_length)[::-1]
    ...         return 1.0 - 2.0 * (plan.code.words[:, None] >> shifts & 1)  # each word as +1 and -1
    ...
    ...     def decode(self, llrs, plan, prior=None, feedback=False):
    ...         words = llrs.data.reshape(llrs.frames, *plan.source.shape, -1)
    ...         best = (words @ plan.prepared.T).argmax(axis=-1)
    ...         return softbit.Decoded(plan.source.with_data(plan.code.symbols[best]))
    >>> coder = softbit.Coder({"use": "flc", "decoder": Nearest()}, alphabet=4)
    >>> coder.decode([2.0, -1.5, -0.3, -4.0]).tolist()
    [1, 3]
    """

    interface = "SoftDecoder"

    decodes: ClassVar[tuple[type[Code], ...]]
    """The descriptions that it can work from."""

    preferred_packet: ClassVar[int | None] = None
    """The symbols in a packet that suit it. A stage that makes packets uses this unless its config says otherwise."""

    @model_validator(mode="after")
    def _declares_codes(self) -> Self:
        if not isinstance(getattr(self, "decodes", None), tuple | type):
            raise ValueError(
                "The class must list the descriptions that it knows, as in `decodes = (softbit.Trellis,)`."
            )
        return self

    def check_packet(self, symbols: int, code: Code | None = None) -> None:
        """Raise `ConfigError` if packets of this many symbols are too long to decode.

        A stage that makes packets asks while its config is validated, and gives its code if the config fixes it.
        """

    def sends_side(self) -> bool:
        """Whether `send_side` writes anything. By default, whether one of its source models does."""
        return any(model.sends_side() for model in self._models())

    def send_side(self, stream: Stream, side: SideWriter) -> None:
        """At the transmitter: write what `prepare` will read, given the stream that goes into the stage."""
        for model in self._models():
            model.send_side(stream, side)

    def prepare(self, plan: StreamPlan, setup: Setup) -> Any:
        """Do all that does not depend on the noise. The result comes back as `plan.prepared`.

        Raise `ConfigError` for a code that this decoder cannot serve.
        """
        return None

    @abstractmethod
    def decode(self, llrs: LLRs, plan: StreamPlan, prior: Stream | None = None, feedback: bool = False) -> Decoded:
        """Estimate what went into the stage, for a batch.

        Args:
            llrs: What arrived, of shape `(frames, plan.coded.size)`.
            plan: The layouts, the description in `code`, and what `prepare` returned in `prepared`.
            prior: Soft knowledge of what is estimated, when the chain iterates: `LLRs` for bits, `Posteriors` for
                symbols. A decoder that ignores it is still correct.
            feedback: Asks for the extrinsic LLRs of the coded bits, which a hard-output decoder leaves out.

        Returns:
            `Decoded(estimate)`, where the estimate is `plan.source.with_data(decisions)`, or `LLRs` or `Posteriors`.
        """

    def shortcut(self, plan: StreamPlan) -> Callable[[Array], Array | None] | None:
        """Optional: return a function from LLRs to the very decisions that `decode` would lead to.

        `Coder` calls it in place of the whole receiver, whose checks and marks weigh on the quickest decoders. It gets
        a read-only, C-ordered `float32` array of shape `(frames, plan.coded.size)`, whose values nobody has checked.
        It returns new `(frames, plan.source.size)` values, or `None` to leave the batch to `decode`, as it must if
        any LLR is not a number or lies beyond `LLR_LIMIT`.
        """
        return None

    @classmethod
    def usage(cls, instead_of: type) -> str:
        return f'It goes inside the stage that it decodes, as in {{ use = "...", decoder = "{cls.name}" }}.'

    def _models(self) -> list[SourceModel]:
        return [value for _, value in self if isinstance(value, SourceModel)]
