"""The chains with resynchronisation, spellings, reversible codes and index assignment, beside their plain siblings.

A trial is the channel, decoding and the score. A point adds what is done once for its 10 trials: encoding with any
search, and the receiver's tables.
"""

from timing import picture, seconds, table  # isort: skip

import softbit as sb
from softbit.studies import Study

PSNR, TRIALS = [sb.Metric.from_config("psnr")], 10
BSC = {"channel.p": 0.01}

# (study, its settings, picture, chain, sibling)
PAIRS = [
    ("multiplexed-codes", BSC, "lena512.png", "multiplexed-resync", "multiplexed"),
    ("multiplexed-codes", BSC, "lena512.png", "huffman-protected", "huffman"),
    ("multiplexed-codes", BSC, "lena512.png", "huffman-assigned", "huffman-protected"),
    ("multiplexed-codes", BSC, "lena512.png", "rvlc-assigned", "huffman-assigned"),
    ("multiplexed-codes", BSC, "lena512.png", "multiplexed-rvlc", "multiplexed-resync"),
    ("vlc-map", BSC, "lena256.png", "bc-nce-tree", "bc-nce"),
    ("vlc-map", BSC, "lena256.png", "bc-nce-resilient", "bc-nce"),
    ("vlc-map", BSC, "lena256.png", "bc-resilient", "bc"),
    ("soft-2d", {"channel.esn0_db": 0}, "goldhill512.png", "2d-optimised", "2d-trained"),
]


def times(chain, image):
    """Return the seconds of a trial and of a point."""
    item = sb.Item("picture", image)
    prepared = sb.Simulation(chain, item)
    trial = seconds(lambda: prepared.scores([0], PSNR), 5)
    return trial, seconds(lambda: sb.Simulation(chain, item).scores(range(TRIALS), PSNR), 1)


def rows(name, sibling, own, other):
    for job, taken, peer in zip(("trial", "point"), own, other, strict=True):
        yield f"One {job} of {name}", f"{taken * 1e3:.1f} ms", f"{sibling}: {peer * 1e3:.1f} ms", f"{taken / peer:.2f}"


def main():
    found = []
    for study, settings, file, *names in PAIRS:
        loaded, image = Study.load(study, settings, chains=names), sb.read_image(picture(file))
        found += rows(*(f"`{name}`" for name in names), *(times(loaded.chain(name), image) for name in names))
    good, image = {"channel.esn0_db": 6}, sb.read_image(picture("goldhill512.png"))
    pair = (
        Study.load("soft-2d", good | {"stages.flc.decoder.calibrate": on}, chains=["2d-trained"])
        for on in (True, False)
    )
    found += rows("`2d-trained` at 6 dB", "`calibrate = false`", *(times(s.chain("2d-trained"), image) for s in pair))
    table(found)


if __name__ == "__main__":
    main()
