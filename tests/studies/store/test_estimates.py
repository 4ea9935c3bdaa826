"""Values over a set of items, under each convention."""

import numpy as np
import pytest
from PIL import Image

import softbit as sb
from softbit.studies import Results, Study
from softbit.studies.store.statistics import Sample, pooled_difference

pytestmark = pytest.mark.usefixtures("no_figures")


class Decibels:
    statistic = "mean"

    def finish(self, mean):
        return -10 * np.log10(mean)


def test_a_metric_with_a_finish_pools_the_set_first(lab):
    metrics = ["psnr", "psnr_of_mse", "mse", "ms_ssim", "ms_ssim_db", "root_error"]
    with sb.collected_notices():
        results = lab.run("out", metrics=metrics, sweep={"channel.p": [0.001]}, trials=4)
    value = {metric: results.cell("coarse", metric).estimate.value for metric in metrics}
    each = [results.cell("coarse", "psnr", 0, name).estimate.value for name in ("a.png", "b.png")]
    assert value["psnr"] == pytest.approx(np.mean(each)) and value["psnr"] > value["psnr_of_mse"]
    assert value["psnr_of_mse"] == pytest.approx(10 * np.log10(255**2 / value["mse"]))
    assert value["ms_ssim_db"] == pytest.approx(-10 * np.log10(1 - value["ms_ssim"]))
    assert value["root_error"] == pytest.approx(value["mse"] ** 0.5)
    gap = results.difference("fine", "coarse", "psnr_of_mse")
    assert (
        gap.low < gap.value == pytest.approx(results.cell("fine", "psnr_of_mse").estimate.value - value["psnr_of_mse"])
    )
    (lab.folder / "probes.py").unlink()
    assert Results.load(lab.folder / "out").rows("summary") == results.rows("summary")


def test_the_interval_of_a_pooled_difference_holds_the_truth_as_often_as_it_says():
    rng, hits = np.random.default_rng(1), 0
    sizes, factors = np.array([1.0, 10.0, 3.0]), np.array([1.5, 1.1, 2.0])
    truth = 10 * np.log10((sizes * factors).sum() / sizes.sum())
    for _ in range(400):
        shared = sizes[:, None] * rng.gamma(4, 1 / 4, (3, 60))
        sides = shared * rng.gamma(50, 1 / 50, (3, 60)), shared * factors[:, None] * rng.gamma(50, 1 / 50, (3, 60))
        pairs = [
            tuple(Sample([sb.Score.of(row)].copy, Decibels()) for row in rows) for rows in zip(*sides, strict=True)
        ]
        gap = pooled_difference(pairs)
        hits += gap.low < truth < gap.high
    assert 0.92 < hits / 400 < 0.985


def test_a_lost_picture_scores_as_grey_or_as_its_mean_colour(tmp_path):
    pixels = (np.random.default_rng(0).integers(0, 40, (16, 16, 3)) + np.array([200, 10, 90])).astype(np.uint8)
    Image.fromarray(pixels).save(tmp_path / "a.png")
    keys = {"source": {"use": "image", "path": tmp_path / "a.png"}, "channel": "bsc", "metrics": ["mse"], "trials": 2}
    study = Study(keys, sweep={"channel.p": [0, 0.3]}, chains={"jpeg": {"stages": ["jpeg"]}})
    grey, mean = (
        study.with_overrides({"lost_pictures": fill}).run(tmp_path / "out", workers=1, progress=False)
        for fill in ("grey", "mean_colour")
    )
    assert grey.rows()[0] == mean.rows()[0]
    assert grey.rows()[1]["value"] == pytest.approx(np.mean((pixels - 128.0) ** 2))
    assert mean.rows()[1]["value"] == pytest.approx(np.mean((pixels - np.rint(pixels.mean(axis=(0, 1)))) ** 2))
    assert (
        "mean colour" in str(mean) and "mean colour" in mean.method() and "mean colour" not in str(grey) + grey.method()
    )
