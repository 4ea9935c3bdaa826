"""What all multiplexed codes share: choosing each word within its class so that it carries low-priority bits."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from pydantic import Field

from softbit import (
    Array,
    Bits,
    Codebook,
    ConfigError,
    Decoding,
    Encoding,
    InputError,
    LLRs,
    Multiplexer,
    Plan,
    SideReader,
    SideWriter,
    Signal,
    SoftDecoder,
    Stream,
    StreamPlan,
    Symbols,
    kernel,
)
from softbit.plugins.codes.lossless.fixed_length import read_words, spell
from softbit.plugins.codes.multiplexers.mixed_radix import by_primes, group_length
from softbit.plugins.codes.multiplexers.partition import Partition, primes_to

OVERFLOW = "overflow"
"""The stream of low-priority bits that found no room."""


class MultiplexedCoder(Multiplexer):
    """The base of multiplexed codes.

    Streams of symbols have high priority: each keeps its name and becomes words of fixed length, so it never loses
    step. Streams of bits, from any coder, have low priority and fill the room in those words. Room to spare is
    filled with zeros, and bits to spare follow as the stream `overflow`.
    """

    takes = (Symbols, Bits)
    gives = Bits
    soft_input = True
    offers = (Codebook,)

    decoder: SoftDecoder | None = Field(default=None, description="A soft decoder for the high-priority symbols.")

    @abstractmethod
    def design(self, stream: Symbols, waiting: int, side: SideWriter) -> None:
        """Write what `partition` needs to know of this stream, for which `waiting` low-priority bits remain."""

    @abstractmethod
    def partition(self, layout: Symbols, side: SideReader) -> Partition:
        """Return the classes, at either end."""

    def convert(self, partition: Partition, symbols: Array, indices: Array, bits: Array, packing: bool) -> int:
        """Turn bits into indices within the symbols' classes, or back, and return how many bits they hold."""
        return convert_by_primes(partition, symbols, indices, bits, packing, 2)

    def soft_streams(self, signal: Signal) -> Signal:
        return Signal({name: stream for name, stream in signal.by_priority().items() if isinstance(stream, Symbols)})

    def encode(self, signal: Signal, context: Encoding) -> Signal:
        if not self.soft_streams(signal):
            raise ConfigError(
                "No stream of symbols is left to carry the bits. Limit the entropy coder before it to the "
                'low-priority streams, as in streams = ["H*", "LH*"].'
            )
        low = np.concatenate([np.zeros(0, np.uint8), *(stream.data[0] for stream in _low(signal).values())])
        output: dict[str, Stream] = {}
        for name, stream in self.soft_streams(signal).items():
            assert isinstance(stream, Symbols)
            table = SideWriter()
            self.design(stream, len(low), table)
            context.side.bits(table.to_bits())
            partition, symbols = self.partition(stream.layout(), SideReader(table.to_bits())), stream.rows[0].copy()
            if len(wordless := symbols[partition.sizes[symbols] == 0]):
                raise InputError(f"The symbol {wordless[0]} occurs, but the code has no word for it.")
            indices = np.zeros(len(symbols), np.int64)
            low = low[self.convert(partition, symbols, indices, low, True) :]
            words = partition.starts[symbols] + indices
            output[name] = Bits(spell(words[None], partition.width), priority=stream.priority)
        if _low(signal):
            context.side.fixed(len(low), _low(signal).size.bit_length())
            output[OVERFLOW] = Bits(low, priority=max(stream.priority for stream in signal.values()))
        return Signal(output)

    def plan(self, layout: Signal, side: SideReader) -> Plan:
        plans = {}
        for name, stream in self.soft_streams(layout).items():
            assert isinstance(stream, Symbols)
            partition = self.partition(stream, side)
            words = Bits.layout_of(stream.size * partition.width, priority=stream.priority)
            plans[name] = StreamPlan(stream, words, partition.codebook() if self.decoder else None, partition)
        coded = {name: plan.coded for name, plan in plans.items()}
        if low := _low(layout):
            length = side.fixed(low.size.bit_length(), low.size)
            coded[OVERFLOW] = Bits.layout_of(length, priority=max(stream.priority for stream in layout.values()))
        return Plan(layout, Signal(coded), plans)

    def decode(self, received: Signal, plan: Plan, context: Decoding) -> Signal:
        soft = {name: stream.softened() for name, stream in received.items()}
        carried = _low(plan.source).size - (plan.coded[OVERFLOW].size if OVERFLOW in plan.coded else 0)
        low = np.zeros((received.frames, carried), np.float32)
        filled = np.zeros(received.frames, np.int64)
        decoded = {}
        for name, own in plan.streams.items():
            decoded[name], symbols, indices = self._read(name, soft[name], own, context)
            for frame, llrs in enumerate(soft[name].data):
                bits = np.zeros(carried - filled[frame], np.uint8)
                bits = bits[: self.convert(own.details, symbols[frame], indices[frame], bits, False)]
                # A carried bit has no LLR of its own, so it gets the mean certainty of the words' bits.
                certainty = np.abs(llrs).mean() if len(bits) else 0
                low[frame, filled[frame] : filled[frame] + len(bits)] = np.where(bits, -certainty, certainty)
                filled[frame] += len(bits)
        if OVERFLOW in soft:
            low = np.concatenate([low, soft[OVERFLOW].data], axis=1)
        for name, stream in _low(plan.source).items():
            decoded[name], low = LLRs(low[:, : stream.size]), low[:, stream.size :]
        return Signal(decoded)

    def _read(self, name: str, llrs: Stream, plan: StreamPlan, context: Decoding) -> tuple[Stream, Array, Array]:
        """Return the estimate of a high-priority stream, its hard symbols, and each word's index in its class."""
        partition: Partition = plan.details
        words = read_words((llrs.data < 0).view(np.uint8), plan.source.size, partition.width)
        if self.decoder:
            estimate = self.decode_softly(name, llrs, plan, context)
            symbols = estimate.decided(plan.source).rows.copy()
            _move_into_class(words, symbols, llrs.data, partition.starts, partition.sizes, partition.width)
        else:
            symbols = partition.classes[words]
            estimate = plan.source.with_data(symbols.reshape(llrs.frames, *plan.source.shape))
            if partition.width and not llrs.data.all():
                erased = np.count_nonzero(llrs.data.reshape(*estimate.data.shape, partition.width), axis=-1) == 0
                estimate = replace(estimate, lost=erased)
        indices = np.clip(words - partition.starts[symbols], 0, (partition.sizes[symbols] - 1).clip(min=0))
        return estimate, symbols, indices


def _low(signal: Signal) -> Signal:
    return Signal({name: stream for name, stream in signal.by_priority().items() if isinstance(stream, Bits)})


def convert_by_primes(
    partition: Partition, symbols: Array, indices: Array, bits: Array, packing: bool, largest_prime: int
) -> int:
    primes = np.array(primes_to(largest_prime))
    powers = primes[:, None].astype(np.float64) ** np.arange(1, partition.width + 1)
    exponents = (partition.sizes.clip(min=1)[:, None, None] % powers == 0).sum(axis=2)
    groups = np.array([group_length(int(prime)) for prime in primes])
    return by_primes(symbols, exponents, primes, groups, indices, bits, packing)


@kernel
def _move_into_class(words: Array, symbols: Array, llrs: Array, starts: Array, sizes: Array, width: int) -> None:
    """Where the soft decoder overruled a word, replace it by the likeliest word of the class that it chose."""
    for frame in range(words.shape[0]):
        for t in range(words.shape[1]):
            start, heard, least = starts[symbols[frame, t]], words[frame, t], np.inf
            end = start + sizes[symbols[frame, t]]
            for word in range(start, start if start <= heard < end else end):
                cost = 0.0
                for i in range(width):
                    cost += abs(llrs[frame, t * width + i]) * ((word ^ heard) >> width - 1 - i & 1)
                if cost < least:
                    words[frame, t], least = word, cost
