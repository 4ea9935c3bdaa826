"""Trials of the study soft-2d in J, and how their time and memory grow with the picture."""

from timing import picture, seconds, table, unit_j  # isort: skip

import tracemalloc

import numpy as np

import softbit as sb
from softbit.studies import Study

PSNR = [sb.Metric.from_config("psnr")]


def trial(chain_name, pixels):
    """Return a function that runs one trial: the channel, decoding and PSNR. Encoding and training happen once."""
    chain = Study.load("soft-2d", {"channel.esn0_db": -3}).chain(chain_name)
    simulation = sb.Simulation(chain, sb.Item("picture", sb.Image.of(pixels)))
    return lambda: simulation.scores([0], PSNR)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_units(job, work):
    time, unit = seconds(work), unit_j()
    return job, f"{time * 1e3:.1f} ms", f"J = {unit * 1e3:.1f} ms", f"{time / unit:.2f} J"


def growth(chain_name, pixels):
    """Mirrored copies keep the picture's statistics, and with them the alphabets."""
    rows, first = [], None
    for copies in (1, 2, 4):
        tiled = np.pad(pixels, [(0, side * (copies - 1)) for side in pixels.shape], "symmetric")
        work = trial(chain_name, tiled)
        time, memory = seconds(work, 3) / tiled.size, peak_bytes(work) / tiled.size
        first = first or (time, memory)
        rows.append(
            (
                f"`{chain_name}` for each pixel of {tiled.shape[1]} x {tiled.shape[0]}",
                f"{time * 1e9:.0f} ns, {memory:.0f} bytes at the peak",
                "itself at 512 x 512",
                f"time {time / first[0]:.2f}, memory {memory / first[1]:.2f}",
            )
        )
    return rows


def main():
    goldhill, lena = (sb.read_image(picture(f"{name}512.png")).data[0] for name in ("goldhill", "lena"))
    rows = [in_units("One `2d-trained` trial, Lena", trial("2d-trained", lena))]
    for name in ("2d-trained", "1d-trained", "hard", "2d-adaptive"):
        rows.append(in_units(f"One `{name}` trial, Goldhill", trial(name, goldhill)))
    table(rows + growth("2d-trained", goldhill) + growth("2d-adaptive", goldhill))


if __name__ == "__main__":
    main()
