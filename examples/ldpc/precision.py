"""What `int16` messages cost against `float32`, on the same noise.

    python examples/ldpc/precision.py          # the loss in dB, with the LLRs at several scales
    python examples/ldpc/precision.py floor    # the frames lost where the error rate is near 1e-5

A loss is read off the curve of `float32` with true LLRs, which is taken as straight over 0.1 dB.
"""

import math
import sys
from typing import NamedTuple

import softbit as sb

SCALES = (1, 1e-4, 0.1, 100, 1e5)
STEP_DB = 0.1


class Case(NamedTuple):
    title: str
    stage: dict
    length: int
    waterfall_db: tuple[float, float]
    """The Eb/N0 for sum-product and for min-sum."""

    floor_db: tuple[float, float] | None = None


CASES = [
    Case("WiMAX (576, 288)", {"use": "ldpc", "matrix": "wimax-576-1/2"}, 288, (1.8, 1.9), (3.1, 3.3)),
    Case("Wi-Fi (648, 540)", {"use": "ldpc", "matrix": "wifi-648-5/6"}, 540, (3.5, 3.6), (4.9, 5.0)),
    Case("5G (1024, 512)", {"use": "nr_ldpc", "n": 1024}, 512, (1.3, 1.6), (2.5, 2.8)),
    Case("5G (2560, 512)", {"use": "nr_ldpc", "n": 2560}, 512, (0.3, 1.1)),
    Case("5G (12672, 8448)", {"use": "nr_ldpc", "n": 12672}, 8448, (1.65, 1.85)),
]


def frames_lost(case, rule, ebn0_db, frames, receivers):
    """Return a count for each (precision, scale) of `receivers`."""
    channel = sb.Channel.from_config({"use": "awgn", "ebn0_db": ebn0_db})
    chains = {
        precision: sb.Chain(
            stages=[case.stage | {"decoder": {"use": rule, "iterations": 25, "precision": precision}}], channel=channel
        )
        for precision, _ in receivers
    }
    decoders = {precision: chain.receiver_for(sb.Bits.layout_of(case.length)) for precision, chain in chains.items()}
    (item,) = sb.Source.from_config({"use": "bits", "length": case.length}).items()
    counts = [0] * len(receivers)
    for result in sb.Simulation(chains[receivers[0][0]], item).results(range(frames)):
        for index, (precision, scale) in enumerate(receivers):
            own = decoders[precision].decode(sb.LLRs(result.received.data * scale)) if index else result
            counts[index] += int((own.estimate.data != result.transmission.original.data).any(axis=1).sum())
    return counts


def losses():
    print("| Code | Decoder | FER |", " | ".join(f"LLRs x {scale:g}" for scale in SCALES), "|")
    print("|---" * (3 + len(SCALES)) + "|")
    for case in CASES:
        frames = 4_000_000 // case.length
        for rule, ebn0_db in zip(("sum_product", "min_sum"), case.waterfall_db, strict=True):
            floats, *narrow = frames_lost(
                case, rule, ebn0_db, frames, [("float32", 1)] + [("int16", s) for s in SCALES]
            )
            (worse,) = frames_lost(case, rule, ebn0_db - STEP_DB, frames, [("float32", 1)])
            cells = [f"{STEP_DB * math.log(count / floats) / math.log(worse / floats):.2f}" for count in narrow]
            print(f"| {case.title} | `{rule}` | {floats / frames:.2g} |", " | ".join(cells), "|", flush=True)


def floors():
    print("| Code | Decoder | Eb/N0, dB | Frames | Lost in `int16` | In `float32` |\n" + "|---" * 6 + "|")
    for case in (case for case in CASES if case.floor_db):
        frames = 1_000_000
        for rule, ebn0_db in zip(("sum_product", "min_sum"), case.floor_db, strict=True):
            narrow, floats = frames_lost(case, rule, ebn0_db, frames, [("int16", 1), ("float32", 1)])
            print(f"| {case.title} | `{rule}` | {ebn0_db} | {frames:,} | {narrow} | {floats} |", flush=True)


if __name__ == "__main__":
    floors() if sys.argv[1:] == ["floor"] else losses()
