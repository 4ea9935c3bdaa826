"""Viterbi against VOLK and libfec, BCJR against komm, list decoding, a whole `softbit run`, and how they scale.

Needs `pip install komm`, a C compiler, and VOLK and libfec (on Debian, libvolk2-dev and libfec-dev).
The code is (171,133), in terminated frames of 2048 bits at Eb/N0 = 3 dB. The peers get their input as bytes,
and their loop over the frames is in C.
"""

from timing import seconds, table  # isort: skip

import ctypes
import resource
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import komm
import numpy as np

import softbit as sb

LENGTH, FRAMES, RUN_TRIALS = 2048, 256, 200_000
AWGN = {"use": "awgn", "ebn0_db": 3}
STUDY = f"""
source = {{ use = "bits", length = {LENGTH} }}
channel = {{ use = "awgn", ebn0_db = 3 }}
metrics = ["ber", "fer"]
chains.k7.stages = ["convolutional"]
"""


class Job:
    """A batch that has crossed the channel. Calling it decodes that, from a plain array of LLRs."""

    def __init__(self, stages, frames=FRAMES, length=LENGTH, channel=AWGN):
        self.coder, self.sent = sb.Coder(stages), sb.Randomness("bits", range(frames)).bits(length)
        coded, rate = self.coder.encode(self.sent), self.coder.rate(length)
        self.llrs = sb.Channel.from_config(channel)(coded, seed=0, rate=rate)
        self.bits, self.length = self.sent.size, length

    def __call__(self):
        return self.coder.decode(self.llrs, length=self.length)


class OneByOne(Job):
    """The same batch, with a call from Python for each frame."""

    def __call__(self):
        return [self.coder.decode(frame) for frame in self.llrs]


def coded(decoder="viterbi", **keys):
    return [{"use": "convolutional", "decoder": decoder, **keys}]


class Peer:
    """One of the decoders in viterbi_peers.c, on the same batch as a job."""

    def __init__(self, function, job, packed=False):
        self.function, self.bits = function, job.bits
        self.symbols = np.clip(np.rint(127.5 - 10 * job.llrs), 0, 255).astype(np.uint8)
        self.output = np.zeros((len(job.sent), LENGTH // 8 if packed else LENGTH), np.uint8)
        self()
        assert np.mean((np.unpackbits(self.output, axis=1) if packed else self.output) != job.sent) < 2e-3

    def __call__(self):
        self.function(self.symbols.ctypes, self.output.ctypes, len(self.symbols), LENGTH)


class Komm:
    def __init__(self, job, frames=8):
        # komm keeps the newest bit lowest, which mirrors the octal generators.
        code = komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([[0o117, 0o155]]), LENGTH)
        self.decoder, self.llrs, self.bits = komm.BCJRDecoder(code), job.llrs[:frames].astype(float), frames * LENGTH
        assert np.allclose(self(), job.coder.decode(job.llrs[:frames], soft=True), atol=1e-3)

    def __call__(self):
        return self.decoder.decode(self.llrs)


def c_peers(folder):
    source, library = Path(__file__).with_name("viterbi_peers.c"), folder / "peers.so"
    subprocess.run(["cc", "-O3", "-shared", "-fPIC", source, "-o", library, "-lvolk", "-lfec", "-lm"], check=True)
    return ctypes.CDLL(str(library))


def speeds(*jobs, rounds=5):
    """Return Mbit/s. The jobs take turns, so that they meet the same state of the machine."""
    times = np.min([[seconds(job, 2) for job in jobs] for _ in range(rounds)], axis=0)
    return [job.bits / time / 1e6 for job, time in zip(jobs, times, strict=True)]


def row(job, own, peer, other):
    return job, f"{own:.3g} Mbit/s", f"{peer}: {other:.3g}", f"{own / other:.3g} times as fast"


def run_speed(folder, trials):
    """Return the Mbit/s of a command from start to end, with its imports, its store and its report."""
    (folder / "study.toml").write_text(STUDY)
    command = [Path(sys.executable).with_name("softbit"), "run", folder / "study.toml", "--workers", "1"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([*command, "--trials", str(trials), "--out", folder / str(trials)], check=True, capture_output=True)
    return trials * LENGTH / (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / 1e6


def peak_bytes(trials):
    source, chain = sb.Source.from_config({"use": "bits", "length": LENGTH}), {"stages": coded(), "channel": AWGN}
    simulation = sb.Simulation(sb.Chain.from_config(chain), next(source.items()))
    tracemalloc.start()
    for _ in simulation.results(range(trials)):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling():
    for name, decoder, frames, length in (
        ("Viterbi, ten times the frames", "viterbi", (100, 1000), (LENGTH, LENGTH)),
        ("Viterbi, a frame of 10⁶ bits against 10⁵", "viterbi", (1, 1), (10**5, 10**6)),
        ("BCJR, frames of 20,000 bits against 2,000", "bcjr", (16, 16), (2000, 20_000)),
    ):
        small, large = speeds(*(Job(coded(decoder), *size) for size in zip(frames, length, strict=True)), rounds=3)
        yield name, f"{large:.3g} Mbit/s", f"the smaller: {small:.3g}", f"{10 * small / large:.1f} times as long"
    few, many = peak_bytes(2000), peak_bytes(20_000)
    yield (
        "Peak memory, 20,000 trials",
        f"{many / 2**20:.1f} MiB",
        f"2,000: {few / 2**20:.1f}",
        f"{many / few:.2f} times",
    )


def main(folder):
    library, batch, single = c_peers(folder), Job(coded()), OneByOne(coded())
    volk, libfec = Peer(library.decode_with_volk, batch), Peer(library.decode_with_libfec, batch, packed=True)
    packets = [{"use": "crc", "packet": 200}, {"use": "rcpc", "rate": "8/11", "decoder": "list_viterbi"}]
    listed = Job(packets, length=2000, channel={"use": "bsc", "p": 0.01})
    exact, max_log = Job(coded("bcjr"), 64), Job(coded({"use": "bcjr", "max_log": True}), 64)

    own, other, own_single, other_single, own_list = speeds(batch, volk, single, libfec, listed, rounds=15)
    own_exact, own_max_log, other_bcjr = speeds(exact, max_log, Komm(exact), rounds=3)
    run_speed(folder, 1)  # compiles
    rows = [
        row(f"Viterbi, {FRAMES} frames", own, "VOLK", other),
        row("Viterbi, one frame a call", own_single, "VOLK", other),
        row("Viterbi, one frame a call", own_single, "libfec", other_single),
        row("Max-log BCJR, 64 frames", own_max_log, "komm's BCJR", other_bcjr),
        row("Exact BCJR, 64 frames", own_exact, "komm's BCJR", other_bcjr),
        row("List of 100, packets of 200 bits, rate 8/11, BSC of 0.01", own_list, "softbit's Viterbi", own),
        row(f"A whole `softbit run` of {RUN_TRIALS:,} frames", run_speed(folder, RUN_TRIALS), "VOLK's decoding", other),
    ]
    table([*rows, *scaling()])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
