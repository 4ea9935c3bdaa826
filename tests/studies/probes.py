"""Components that misbehave on request, and that keep a log. Studies under test list this file under `plugins`."""

import os
import signal
import time
from pathlib import Path

import numpy as np

import softbit as sb


def log(event):
    if folder := os.environ.get("PROBE_FOLDER"):
        with Path(folder, "log").open("a") as file:
            file.write(f"{event} {os.getpid()}\n")


def asked_to(name):
    """Whether the test has left this file, and the run is well under way. The test thus need not race the run."""
    folder = Path(os.environ.get("PROBE_FOLDER", os.devnull))
    return (folder / name).exists() and (folder / "log").read_text().count("trials") > 10


def once(name):
    """Take the test's file, as only one process can."""
    try:
        Path(os.environ["PROBE_FOLDER"], name).unlink()
    except FileNotFoundError:
        return False
    return True


class Probe(sb.Channel):
    name = "probe"

    p: float = 0.1
    raises_at: float | None = None
    dies_at: float | None = None

    def transmit(self, sent, noise):
        log(f"trials {sent.frames}")
        time.sleep(float(os.environ.get("PROBE_DELAY", 0)))
        if self.p == self.raises_at:
            raise RuntimeError("the probe <b>broke</b>")
        while asked_to("hold"):
            time.sleep(0.05)
        if self.p == self.dies_at or (asked_to("die") and once("die")):
            os.kill(os.getpid(), signal.SIGKILL)
        return sb.Bits(sent.data ^ (noise.uniform(sent.size) < self.p))


class Pixels(sb.SourceCoder):
    """Sends the highest bits of each pixel."""

    name = "pixels"
    takes = (sb.Image,)
    gives = sb.Bits

    bits: int = 8
    fills_budget: bool = False

    def encode_stream(self, stream, context):
        log("encode 1")
        if self.fills_budget:
            context.room("bits")
        return sb.Bits(np.unpackbits(stream.rows[..., None], axis=2)[..., : self.bits].reshape(1, -1))

    def plan_stream(self, layout, side):
        return sb.StreamPlan(layout, sb.Bits.layout_of(layout.size * self.bits))

    def decode_stream(self, received, plan, context):
        pixels = np.packbits(received.data.reshape(received.frames, -1, self.bits), axis=2)
        return plan.source.with_data(pixels.reshape(received.frames, *plan.source.shape))


class RootError(sb.Metric):
    name = "root_error"
    label = "Root mean squared error"
    higher_is_better = False

    def measure(self, outcome):
        errors = outcome.original.rows.astype(float) - outcome.estimate.rows
        return sb.Score.of((errors**2).sum(axis=1), outcome.original.size)

    def finish(self, mean):
        return mean**0.5
