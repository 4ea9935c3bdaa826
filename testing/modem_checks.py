"""Rules for modems that turn bits into symbols."""

from dataclasses import replace

import numpy as np

from softbit import Array, Bits, LLRs, Randomness, Samples, Stream, Transmission
from softbit.testing.calibration import agreements, require_calibrated
from softbit.testing.case import Case, require

_FRAMES, _LENGTH = 32, 2400


def _sent(case: Case) -> Transmission | None:
    """Return random bits as symbols, unless the modem needs other stages around it."""
    if case.before or case.after or not isinstance(case.usual, Bits):
        return None
    sent = case.link.encode(case.source or Bits(Randomness("modem").bits(case.whole_blocks(_LENGTH))))
    return sent if isinstance(sent.wire, Samples) and sent.wire.size else None


def _demodulated(case: Case, sent: Transmission, variance: Array, gain: Array | None = None) -> Stream:
    """Return the modem's output after Gaussian noise of this variance on each symbol."""
    symbols = sent.wire.take([0] * _FRAMES)
    noise: Array = Randomness("noise", range(_FRAMES)).normal(2 * symbols.size).view(np.complex64)
    noise = noise * np.sqrt(variance / 2) if np.iscomplexobj(symbols.data) else noise.real * np.sqrt(variance)
    assert isinstance(symbols, Samples)
    received = replace(symbols, data=symbols.data * (1 if gain is None else gain) + noise)
    received = replace(received, noise_variance=variance, gain=gain)
    return case.link.matched_receiver(sent).decode(received).signals[0].only


def unit_power(case: Case) -> None:
    """Random bits give symbols of mean power 1, so that streams that share a channel meet the noise that is stated."""
    if sent := _sent(case):
        power = float(np.mean(np.abs(sent.wire.data) ** 2))
        require(0.8 < power < 1.25, f"The symbols have a mean power of {power:.3g}. Divide them by its square root.")


def calibrated_llrs(case: Case) -> None:
    """LLRs are true ones at any noise, which may differ from symbol to symbol, after a fade too."""
    if not (sent := _sent(case)):
        return
    halves = np.arange(sent.wire.size) < sent.wire.size // 2
    trials: list[tuple[Array, Array | None]] = [
        (np.full(halves.shape, variance), None) for variance in (0.03, 0.25, 1.0)
    ]
    trials += [(np.where(halves, 0.1, 1.0), None), (np.full(halves.shape, 0.1), np.where(halves, 0.4, -0.3))]
    for variance, gain in trials:
        if isinstance(llrs := _demodulated(case, sent, variance, gain), LLRs):
            require_calibrated(
                agreements(llrs.data, sent.original.data),
                "Call `received.equalized()`, and use its `noise_variance`: that of both parts together.",
            )


RULES = (unit_power, calibrated_llrs)
