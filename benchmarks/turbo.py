"""LTE's turbo code against its published error rates, and what its decoder's 16-bit metrics cost.

    python benchmarks/turbo.py [published | rounding | floor] [--effort 1]

All is BPSK over Gaussian noise. Speeds are in aff3ct.py.
"""

import timing  # noqa: F401  # isort: skip

import argparse

import numpy as np

import softbit as sb

PUBLISHED = {0.5: (0.221, 2000), 0.7: (3.89e-3, 30_000), 0.8: (3.74e-4, 60_000)}
"""AFF3CT's reference for K = 6144, scaled max-log and 6 iterations; and the frames to send here."""

BATCH_BITS = 1 << 18


def turbo(**decoder):
    return sb.Coder({"use": "turbo", "decoder": {"use": "turbo_max_log", "iterations": 6, **decoder}})


def batches(length, ebn0_db, frames):
    """Yield messages and their LLRs. A batch's noise follows from its place, whatever the Eb/N0."""
    coder, channel = turbo(), sb.Channel.from_config({"use": "awgn", "ebn0_db": ebn0_db})
    for start in range(0, frames, step := BATCH_BITS // length):
        bits = sb.Randomness("bits", range(start, min(start + step, frames))).bits(length)
        yield bits, channel(coder.encode(bits), seed=start, rate=coder.rate(length))


def failed(coder, bits, llrs):
    return (coder.decode(llrs, length=bits.shape[1]) != bits).any(axis=1)


def errors(coder, length, ebn0_db, frames, scale=1):
    return sum(failed(coder, bits, llrs * np.float32(scale)).sum() for bits, llrs in batches(length, ebn0_db, frames))


def published(effort):
    yield "| Eb/N0, dB | Frames | Lost | FER | Published |\n|---|---|---|---|---|"
    for ebn0_db, (reference, frames) in PUBLISHED.items():
        lost = errors(turbo(), 6144, ebn0_db, frames := round(frames * effort))
        yield f"| {ebn0_db} | {frames:,} | {lost} | {lost / frames:.2e} | {reference:.2e} |"


def rounding(effort):
    yield "| K | Eb/N0, dB | Frames | Lost in floats | 0.05 dB lower | In 16 bits, LLRs times 1e-6, 0.1, 1, 100, 1e6 |"
    yield "|---" * 6 + "|"
    for length, ebn0_db in ((40, 2.0), (1024, 0.7), (6144, 0.5)):
        frames = round(effort * 3e6 / length)
        floats = [errors(turbo(precision="float32"), length, ebn0_db - less, frames) for less in (0, 0.05)]
        narrow = ", ".join(str(errors(turbo(), length, ebn0_db, frames, s)) for s in (1e-6, 0.1, 1, 100, 1e6))
        yield f"| {length} | {ebn0_db} | {frames:,} | {floats[0]} | {floats[1]} | {narrow} |"


def floor(effort):
    """Floats are too slow for so many frames. They get those that 16 bits lose: a floor that they lack shows there."""
    yield "| K | Eb/N0, dB | Frames | Lost in 16 bits | FER | Of those, lost in floats too |\n" + "|---" * 6 + "|"
    narrow, floats = turbo(), turbo(precision="float32", early_stop=False)
    for length, ebn0_db, frames in ((40, 5.0, 4e6), (1024, 1.7, 1e6), (6144, 1.5, 5e5)):
        frames, lost, both = round(frames * effort), 0, 0
        for bits, llrs in batches(length, ebn0_db, frames):
            if (bad := failed(narrow, bits, llrs)).any():
                lost, both = lost + bad.sum(), both + failed(floats, bits[bad], llrs[bad]).sum()
        yield f"| {length} | {ebn0_db} | {frames:,} | {lost} | {lost / frames:.1e} | {both} |"


if __name__ == "__main__":
    tables = {table.__name__: table for table in (published, rounding, floor)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("table", nargs="?", choices=tables, help="by default, all")
    parser.add_argument("--effort", type=float, default=1, help="multiplies the frames")
    options = parser.parse_args()
    for name in [options.table] if options.table else tables:
        for line in tables[name](options.effort):
            print(line, flush=True)
        print()
