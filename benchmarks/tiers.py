"""One `pswic-graceful` stream of Goldhill on four channels: its quality, the prediction of that, and its time.

python benchmarks/tiers.py IMAGES
"""

from timing import picture, seconds, table, unit_j  # isort: skip

from functools import partial

import numpy as np
from layered import large_pictures, link, ms

import softbit as sb
from softbit.plugins.fec import expected_mse

TRIALS = 200


def goldhill() -> list[tuple[str, str, str, str]]:
    image, chain, rows = sb.read_image(picture("goldhill512.png")), link("pswic-graceful"), []
    sent, psnr = chain.encode(image), [sb.Metric.from_config("psnr")]
    notes = sent.steps[-1].notes
    print(f"Tiers of {notes['tiers']} bits, at rates {np.round(notes['rates'], 3).tolist()}.\n")
    print("| BER | Mean PSNR | Least | Predicted |\n|---|---|---|---|")
    for number, channel in enumerate(notes["design"].channels):
        trials = sb.Simulation(chain.model_copy(update={"channel": channel}), sb.Item("goldhill", image))
        scores = (score := trials.scores(range(TRIALS), psnr)[0]).totals / score.weights
        predicted = 10 * np.log10(image.peak**2 / expected_mse(chain, sent, number))
        print(f"| {channel.p} | {scores.mean():.2f} | {scores.min():.2f} | {predicted:.2f} |", flush=True)
        taken = np.mean([seconds(partial(trials.scores, [n], psnr), 2) for n in range(4)])
        j = unit_j()
        rows.append((f"A trial at a BER of {channel.p}, alone", ms(taken), f"J = {ms(j)}", f"{taken / j:.1f} J"))
    print()
    return rows


if __name__ == "__main__":
    table(goldhill() + large_pictures("pswic-graceful"))
