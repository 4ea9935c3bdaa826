"""What softbit adds to a network's own time, for one picture sent once and for each further trial.

    python benchmarks/learned/overhead.py TRANSMITTER.onnx RECEIVER.onnx PICTURE

The peer is bare onnxruntime on one thread, on tensors that are ready. softbit also converts the picture, sets the
power, adds the noise and scores the PSNR. The models take no SNR, and the picture needs no padding.
"""

import os
import statistics
import sys
import time
from collections.abc import Callable

import numpy as np

import softbit as sb

ROUNDS = 15


def overhead(ours: Callable[[], object], bare: Callable[[], object]) -> str:
    """Time the two in turns, by CPU time, after a round that warms both up."""
    seconds: list[list[float]] = [[], []]
    for _ in range(ROUNDS + 1):
        for times, work in zip(seconds, (ours, bare), strict=True):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
    whole, network = (statistics.median(times[1:]) for times in seconds)
    return f"{1000 * whole:.1f} ms against {1000 * network:.1f} ms: {whole / network - 1:+.1%}"


def main(transmitter: str, receiver: str, path: str) -> None:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    sessions = [onnxruntime.InferenceSession(file, options) for file in (transmitter, receiver)]

    def run(end: int, tensor: sb.Array) -> sb.Array:
        return np.asarray(sessions[end].run(None, {sessions[end].get_inputs()[0].name: tensor})[0])

    picture = sb.read_image(path)
    tensor = np.ascontiguousarray(picture.data.transpose(0, 3, 1, 2) / picture.peak, np.float32)
    values = run(0, tensor)
    values /= np.sqrt(2 * np.square(values).mean())
    stage = {"use": "onnx", "transmitter": transmitter, "receiver": receiver}
    chain = sb.Chain(stages=[stage], channel={"use": "complex_awgn", "esn0_db": 10}, source_size="agreed")
    simulation = sb.Simulation(chain, sb.Item("picture", picture))
    print(
        "Both ends:", overhead(lambda: chain.transmit(picture).score("psnr"), lambda: (run(0, tensor), run(1, values)))
    )
    print("A further trial:", overhead(lambda: next(simulation.results([1])).score("psnr"), lambda: run(1, values)))


if __name__ == "__main__":
    if len(sys.argv) != 4:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
