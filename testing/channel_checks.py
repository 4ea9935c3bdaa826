"""Rules for channels."""

from collections.abc import Sequence

import numpy as np

from softbit import Bits, Channel, LLRs, Randomness, Stream
from softbit.testing.case import Case, example, require, require_own_trials, same

_LENGTH = 3000


def _sent(case: Case, length: int = _LENGTH) -> Stream:
    return example(case.of(Channel).takes[0], (length,), 0)


def _received(case: Case, sent: Stream, trials: Sequence[int] = (0,)) -> Stream:
    batch = sent if len(trials) == 1 else sent.take([0] * len(trials))
    received = case.of(Channel).at_rate(1.0).transmit(batch, Randomness(0, trials))
    require(received.data.shape == batch.data.shape, f"{batch!r} became {received!r}. Return a value for each sent.")
    return received


def llr_sign(case: Case) -> None:
    """An LLR is ln P(0) / P(1): positive for a 0."""
    sent = _sent(case)
    received = _received(case, sent, range(8))
    if isinstance(sent, Bits):
        require(isinstance(received, Bits | LLRs), f"Return LLRs or Bits for bits, not {received!r}.")
        require(
            np.mean(np.sign(received.softened().data) * (1 - 2.0 * sent.data)) > -0.03,
            "Most LLRs point to the wrong bit. An LLR is positive when the bit is more likely 0.",
        )


def determinism(case: Case) -> None:
    """All noise comes from the `Randomness` that `transmit` is given."""
    sent = _sent(case)
    require(
        same(_received(case, sent), _received(case.fresh(), sent)),
        "The same trial gave different noise twice. Draw it from the `noise` argument alone.",
    )
    require_own_trials(lambda: _received(case.fresh(), sent, range(8)), "noise")


def batching(case: Case) -> None:
    """A trial's noise does not depend on the other trials of its batch."""
    sent = _sent(case)
    require(
        same(_received(case, sent, [2]), _received(case, sent, range(4)).take([2])),
        "A trial's noise depends on its batch. Use row i of each draw for frame i, and draw the same for all.",
    )


def untouched_inputs(case: Case) -> None:
    """What was sent is shared between trials, so it is read-only: copy the array before writing to it."""
    sent = _sent(case)
    _received(case, sent)
    require(same(sent, _sent(case)), "`transmit` changed its input. Copy the array before writing to it.")


def tiny_and_empty_inputs(case: Case) -> None:
    """A frame may be empty, or shorter than one channel symbol or block."""
    for length in (0, 1, 7):
        _received(case, _sent(case, length), range(2))


def honest_rate(case: Case) -> None:
    """`bits_per_use` is positive, and a binary channel's capacity is no more than it."""
    channel = case.of(Channel).at_rate(1.0)
    require(channel.bits_per_use > 0, "`bits_per_use` must be positive.")
    capacity = channel.capacity()
    if capacity is not None and channel.takes == (Bits,):
        require(
            -1e-6 <= capacity <= channel.bits_per_use + 1e-6,
            f"A capacity of {capacity} cannot be right for {channel.bits_per_use} bits a use. Return None if unknown.",
        )


RULES = (llr_sign, determinism, batching, untouched_inputs, tiny_and_empty_inputs, honest_rate)
