"""Running a study in this process."""

import csv
import re
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from softbit import Image, Simulation, image_bytes
from softbit.studies.study import Study


def run_serially(study: Study, out: Path) -> None:
    (out / "pictures").mkdir(parents=True, exist_ok=True)
    rows: list[list[Any]] = []
    with study.plugins.active():
        for name in study.chain_names:
            for point in study.points:
                chain, given, labels = point.chains[name], point.conditions, list(point.labels.values())
                for item in given.source.items():
                    training = given.source.training(item, given.training) if chain.uses_training() else None
                    simulation = Simulation(chain, item, given.seed, point.values, training)
                    scores = simulation.scores(range(given.trials), list(study.metrics.values()))
                    values = {k: m.finish(s.mean) for (k, m), s in zip(study.metrics.items(), scores, strict=True)}
                    oracle = str(chain.uses_oracle()).lower()
                    rows += [[name, item.name, *labels, k, v, "", "", given.trials, oracle] for k, v in values.items()]
                    print(name, item.name, *labels, *(f"{k}={v:.5g}" for k, v in values.items()), sep="\t", flush=True)
                    if isinstance(item.stream, Image):
                        picture = next(simulation.results([0])).estimate
                        assert isinstance(picture, Image)
                        file = re.sub(r"[^\w.-]+", "_", f"{name}_{item.name}_{labels}").lstrip(".") + ".png"
                        (out / "pictures" / file).write_bytes(image_bytes(picture))
    head = ["chain", "source", *study.swept, "metric", "value", "ci_low", "ci_high", "trials", "oracle"]
    with (out / "results.csv").open("w", newline="", encoding="utf-8") as table:
        csv.writer(table, lineterminator="\n").writerows([head, *rows])
    for key, metric in study.metrics.items():
        figure = Figure()
        axes = figure.subplots()
        for name in study.chain_names:
            own = [row for row in rows if row[0] == name and row[-6] == key]
            axes.plot([row[-7] for row in own], [row[-5] for row in own], "o-", label=name)
        axes.set(ylabel=metric.label, yscale="linear" if metric.statistic == "mean" else "log")
        axes.legend()
        figure.savefig(out / f"{metric.name}.png")
