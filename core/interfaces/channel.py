"""Channels: what lies between the transmitter and the receiver."""

import math
import secrets
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from softbit.config.component import Component
from softbit.config.errors import ConfigError, InputError, PluginError
from softbit.interfaces.returns import returned
from softbit.numerics.arrays import Array
from softbit.numerics.randomness import Randomness
from softbit.signals.samples import Samples
from softbit.signals.streams import Bits, Stream, Symbols


class Channel(Component):
    """What lies between the transmitter and the receiver. A channel implements `transmit`.

    This one erases each bit with probability `p`, which an LLR of 0 expresses:

    >>> import softbit
    >>> class Erasures(Channel):
    ...     name = "erasures"
    ...     p: float = 0.5
    ...
    ...     def transmit(self, sent, noise):
    ...         llrs = softbit.CERTAIN_LLR * (1.0 - 2.0 * sent.data)
    ...         return softbit.LLRs(llrs * (noise.uniform(sent.size) >= self.p))
    >>> Erasures(p=0)([0, 1, 1]).tolist()
    [100.0, -100.0, -100.0]
    """

    interface = "Channel"

    takes: ClassVar[tuple[type[Stream], ...]] = (Bits,)
    """The types of stream that can cross it: `Bits`, `Samples` or `Symbols`."""

    @abstractmethod
    def transmit(self, sent: Any, noise: Randomness) -> Stream:
        """Return what arrives of a batch.

        Args:
            sent: A stream of one of the types in `takes`, whose data has the shape `(frames, length)`.
            noise: The only source of randomness, so that a trial can be repeated. Each draw has a row for each frame.

        Returns:
            A stream of the same shape. For bits: true `LLRs`, or hard `Bits`. For samples: `Samples`, with their
            `noise_variance`, and their `gain` if a fade is left in. Noise that is set by an SNR follows each frame's
            own power, since a chain may send at any scale. The field `lost` marks what is known not to have arrived.
        """

    def __call__(self, values: ArrayLike, *, seed: int | None = None, rate: float | None = None) -> Array:
        """Send a plain array, of shape `(length,)` or `(frames, length)`, and return what arrives in that shape.

        Args:
            values: Bits, which come back as LLRs, or samples. To a channel that takes both, zeros and ones are bits.
            seed: Repeats the noise. By default each call draws anew.
            rate: Information bits for each value, which a channel needs whose noise is given by Eb/N0.
        """
        try:
            array = np.asarray(values)
        except ValueError:
            raise InputError("The frames of a batch must all have the same length.") from None
        if array.ndim not in (1, 2):
            raise InputError(f"A channel takes the shape (length,) or (frames, length), not {array.shape}.")
        if rate is None and self.at_rate(0.5) != self:
            raise ConfigError(f"{self.name}: Eb/N0 depends on the code's rate. Pass it, as in rate=1/2, or rate=1.")
        if rate is not None and not 0 < rate < np.inf:
            raise ConfigError(f"{self.name}: A code's rate is a positive number, unlike {rate}.")
        sent = self._wrapped(array)
        noise = Randomness(secrets.randbits(64) if seed is None else int(seed), range(sent.frames))
        received = self.at_rate((rate or 1) * self.bits_per_use).carry(sent, noise)
        if isinstance(received, Bits):
            received = received.softened()
        return np.array(received.data).reshape(array.shape)

    def _wrapped(self, array: Array) -> Stream:
        kinds = [kind for kind in (Bits, Samples, Symbols) if issubclass(kind, self.takes)]
        if len(kinds) > 1 and Bits in kinds and (array.dtype.kind not in "biuf" or not np.isin(array, (0, 1)).all()):
            kinds.remove(Bits)
        if kinds[:1] == [Symbols]:
            return Symbols(array, alphabet=int(array.max(initial=0)) + 1)
        return (kinds or self.takes)[0](array)

    def carry(self, sent: Stream, noise: Randomness) -> Stream:
        """Return what `transmit` gives, checked, and with the values that it marks as lost wiped. Chains call this."""
        received = returned(self.transmit(sent, noise), self, "transmit")
        if received.data.shape != sent.data.shape:
            raise PluginError(f"{self.name}: `transmit` turned {sent!r} into {received!r}; keep the shape.")
        if received.lost is None:
            return received
        return replace(received, data=np.where(received.lost, 0, received.data))

    @property
    def bits_per_use(self) -> float:
        """How many of the values that it is given travel in one channel symbol."""
        return 1

    def at_rate(self, rate: float) -> Self:
        """Return the channel as a chain meets it that sends `rate` information bits in each channel symbol.

        A channel whose noise is set by Eb/N0 needs this. The chain calls it before `transmit`.
        """
        return self

    def capacity(self) -> float | None:
        """Return the capacity in bits per channel symbol, if it is known."""
        return None

    def symbols_per_state(self) -> float:
        """Return how many channel symbols in a row share one state, such as a fade: 1 for a memoryless channel.

        The default, infinity, stands for a whole frame or for not known. A study then never takes trials that end alike
        as a sign that all would, since each frame may have been lucky.
        """
        return math.inf

    def side_cost(self, bits: int) -> int:
        """Return how many values are charged for side information that a chain delivers free of errors.

        By default each bit costs one. A channel of samples may charge by its capacity instead.
        """
        return bits

    @classmethod
    def usage(cls, instead_of: type) -> str:
        return f'It goes under the key `channel`, as in channel = {{ use = "{cls.name}" }}.'


class Wire(Channel):
    """The channel of a chain that names none: all arrives as it was sent."""

    name = "wire"
    takes = (Bits, Samples, Symbols)

    def symbols_per_state(self) -> float:
        return 1

    def transmit(self, sent: Stream, noise: Randomness) -> Stream:
        return sent
