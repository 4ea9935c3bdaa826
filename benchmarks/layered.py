"""The layered wavelet coder and its protection, against OpenJPEG.

python benchmarks/layered.py IMAGES
"""

from timing import jpeg2000, picture, seconds, table, unit_j  # isort: skip

import multiprocessing
import resource
import sys
import time

import numpy as np
from PIL import Image

import softbit as sb
from softbit.studies import Study

SOURCE_CODER = ["ycbcr", {"use": "wavelet", "levels": 5}, "pswic", "pack_layers"]


def link(name="pswic-uep"):
    return sb.Chain.from_config(dict(Study.load("link").chain(name)) | {"budget": {"bpp": 1}})


def small_picture():
    lena = picture("lena512.png")
    image, grey = sb.read_image(lena), Image.open(lena).copy()
    coder = sb.Chain.from_config({"stages": SOURCE_CODER, "budget": {"bpp": 1}})
    sent = coder.encode(image)
    encoding, peer = seconds(lambda: coder.encode(image)), seconds(lambda: jpeg2000(grey))
    rows = [("Source encoding, Lena 512 at 1 bpp", ms(encoding), f"OpenJPEG {ms(peer)}", f"{encoding / peer:.2f}")]

    def against_j(job, work, count=1):
        # The two take turns, so that they meet the same state of the machine.
        taken, j = np.min([(seconds(work, 3) / count, unit_j()) for _ in range(5)], axis=0)
        rows.append((job, ms(taken), f"J = {ms(j)}", f"{taken / j:.2f} J"))

    against_j("Source decoding", lambda: coder.receiver(sent.briefing).decode(sent.wire))
    trials, psnr = sb.Simulation(link(), sb.Item("lena", image)), [sb.Metric.from_config("psnr")]
    against_j("A whole trial of pswic-uep at BER 0.01, alone", lambda: [trials.scores([n], psnr) for n in range(8)], 8)
    against_j("The same in a study's batches", lambda: trials.scores(range(16), psnr), 16)
    return rows


def photograph(name, width, height):
    """Return the seconds of encoding and of decoding a mosaic of colour photographs, and the process's peak bytes."""
    tiles = [np.asarray(Image.open(picture(file)).convert("RGB")) for file in ("kodim03.png", "kodim05.png")]
    pair = np.concatenate(tiles, axis=1)
    pixels = np.tile(pair, (-(-height // pair.shape[0]), -(-width // pair.shape[1]), 1))[:height, :width].copy()
    chain = link(name)
    sb.decode(chain, sb.encode(chain, pixels[:512, :512]))  # compiles, and simulates the error rates
    start = time.process_time()
    stream = sb.encode(chain, pixels)
    encoding = time.process_time() - start
    stream = sb.corrupt(stream, chain.channel)
    start = time.process_time()
    sb.decode(chain, stream)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return encoding, time.process_time() - start, peak


def large_pictures(name="pswic-uep"):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        small, large = pool.starmap(photograph, [(name, 2000, 1500), (name, 4000, 3000)], chunksize=1)
    rows = [
        (f"{job} {name}, 12 megapixels in colour", f"{big:.1f} s", f"3 megapixels {own:.1f} s", f"{big / own:.1f}")
        for job, own, big in zip(("Encoding", "Decoding"), small, large, strict=False)
    ]
    memory = (f"{large[2] / 1e9:.2f} GB", f"3 megapixels {small[2] / 1e9:.2f} GB", f"{large[2] / small[2]:.1f}")
    return [*rows, ("Peak memory of both", *memory)]


def ms(taken):
    return f"{1000 * taken:.1f} ms"


if __name__ == "__main__":
    table(small_picture() + large_pictures())
