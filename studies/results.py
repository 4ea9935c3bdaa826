"""The results of a run: values with their intervals, for each source item and over the set."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise, product
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from softbit import ConfigError, InputFile, SoftbitError, suggest
from softbit.studies.collector import collector_paused
from softbit.studies.manifest import RATE, CaseRecord, Label, Manifest, MetricRecord
from softbit.studies.overlays import read_overlays
from softbit.studies.statistics import Estimate, Sample, average
from softbit.studies.store import Store

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

ORIGINAL = -1
"""The trial under which the store keeps a source item's own picture."""

Table = Literal["results", "summary", "differences"]

_RATE = MetricRecord(key=RATE, config={}, label="Channel symbols per sample", higher_is_better=False, statistic="mean")
_RATE_TOLERANCE = 1.02
_COLUMNS = ("chain", "versus", "source", "metric", "value", "ci_low", "ci_high", "trials", "oracle")


@dataclass(frozen=True)
class Cell:
    """One value of one curve, and the cases that it comes from: one for each source item."""

    estimate: Estimate
    trials: int
    cases: tuple[CaseRecord, ...]

    @property
    def oracle(self) -> bool:
        return any(case.oracle for case in self.cases)


class Results:
    """What `Study.run` and `Results.load` return.

    A *curve* is a chain or an envelope. A point is given by its position in `points`. The source `None` stands for
    the mean over all source items.
    """

    def __init__(self, store: Store, run: int, manifest: Manifest) -> None:
        self.store, self.run, self.manifest = store, run, manifest
        self.overlays = list(manifest.overlays)
        self.sources: list[dict[str, None]] = [{} for _ in manifest.points]
        """The names of the source items at each point."""
        self._cells: dict[tuple[str, str | None, int, str | None], Cell] = {}
        self._measures: dict[str | None, MetricRecord] = {None: _RATE, **dict(manifest.metrics.items())}
        for case in manifest.cases:
            self.sources[case.point][case.source] = None
            if not case.failure:
                self._add_case(case)
        for point, sources in enumerate(self.sources):
            for envelope, source in product(manifest.envelopes, sources):
                self._add_envelope(envelope, source, point)
            for curve, name in product(self._all_curves, self._measures):
                cells = [cell for source in sources if (cell := self.cell(curve, name, point, source))]
                if len(cells) == len(sources):  # an item that failed is never just left out of a mean
                    cases = tuple(cell.cases[0] for cell in cells)
                    mean = average([cell.estimate for cell in cells])
                    self._cells[curve, None, point, name] = Cell(mean, sum(cell.trials for cell in cells), cases)

    @classmethod
    def load(cls, folder: str | Path, run: int | None = None) -> Self:
        """Read the latest run in a folder, or an earlier one by its number. No study file or plugin is needed."""
        store = Store(Path(folder).expanduser())
        return cls(store, *store.run(run))

    @property
    def points(self) -> list[dict[str, Label]]:
        return [dict(zip(self.manifest.swept, labels, strict=True)) for labels in self.manifest.points]

    @property
    def failures(self) -> list[CaseRecord]:
        """The cases that failed. The `failure` of each holds its message or traceback."""
        return [case for case in self.manifest.cases if case.failure]

    @cached_property
    def curves(self) -> list[str]:
        """The curves that are compared: the chains, with each envelope in the place of its members."""
        envelopes = self.manifest.envelopes
        holders = (
            [name for name in envelopes if chain in envelopes[name].chains] or [chain] for chain in self.manifest.chains
        )
        return list(dict.fromkeys(name for names in holders for name in names))

    def cell(self, curve: str, metric: str | None, point: int = 0, source: str | None = None) -> Cell | None:
        """Return a value, unless its trials failed or are yet to run. The metric `None` is the rate."""
        if (found := self._cells.get((curve, source, point, metric))) is None:
            if curve not in self._all_curves:
                raise ConfigError(f"The study has no chain {curve!r}. {suggest(curve, self._all_curves)}")
            self._metric(metric)
            self._check_place(point, source)
        return found

    def ranking(self, metric: str, point: int = 0, source: str | None = None) -> list[tuple[str, Cell]]:
        """Return the curves that have a value, the best first."""
        metric = self._metric(metric)
        self._check_place(point, source)
        cells = [(curve, cell) for curve in self.curves if (cell := self.cell(curve, metric, point, source))]
        return sorted(cells, key=lambda pair: self._merit(pair[1], metric), reverse=True)

    def difference(
        self, chain: str, versus: str, metric: str | None = None, point: int = 0, source: str | None = None
    ) -> Estimate:
        """Return `chain` minus `versus`, with an interval that uses the noise they shared."""
        metric = self._metric(metric)
        self._check_place(point, source)
        cells = [self.cell(curve, metric, point, source) for curve in (chain, versus)]
        if cells[0] is None or cells[1] is None:
            name = versus if cells[0] else chain
            raise ConfigError(f"There is no result for {name!r} at point {point} of {source or 'the set'}.")
        record, gaps = self.manifest.metrics[metric], []
        for pair in zip(cells[0].cases, cells[1].cases, strict=True):
            first, second = (self._sample(case, record, self._counted(case, record)) for case in pair)
            gaps.append(Estimate(0, 0, 0) if pair[0].key == pair[1].key else first.minus(second))
        return average(gaps)

    def unequal_rates(self) -> tuple[int, dict[str, float]] | None:
        """Return the point at which the curves' rates differ most, with those rates, unless all are within 2%."""
        found, widest = None, _RATE_TOLERANCE
        for point in range(len(self.sources)):
            rates = {name: cell.estimate.value for name in self.curves if (cell := self.cell(name, None, point))}
            if rates and (ratio := max(rates.values()) / max(min(rates.values()), 1e-300)) > widest:
                found, widest = (point, rates), ratio
        return found

    def columns(self, table: Table = "results") -> list[str]:
        if table not in ("results", "summary", "differences"):
            raise ConfigError(f"There is no table {table!r}. Choose from: results, summary, differences.")
        swept = [f"sweep.{key}" if key in _COLUMNS else key for key in self.manifest.swept]
        first = {"results": ["source"], "summary": [], "differences": ["versus"]}[table]
        return ["chain", *first, *swept, *_COLUMNS[3:]]

    def rows(self, table: Table = "results") -> list[dict[str, Any]]:
        """Return the rows of results.csv, of summary.csv (over the set) or of differences.csv."""
        columns = self.columns(table)
        return [dict(zip(columns, row, strict=True)) for row in self._rows(table)]

    def to_pandas(self, table: Table = "results") -> pandas.DataFrame:
        try:
            import pandas
        except ImportError:
            raise SoftbitError("A DataFrame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self.rows(table), columns=self.columns(table))

    def overlay(self, *files: str | Path) -> Self:
        """Add curves of your own, from CSV files, to the figures and the report."""
        try:
            read = [InputFile.read(file) for file in files]
        except ValueError as error:
            raise ConfigError(str(error)) from None
        metrics = {name: metric.label for name, metric in self.manifest.metrics.items()}
        added = read_overlays(read, self.manifest.swept, self.manifest.points, metrics)
        renewed = {point.curve for point in added}
        self.overlays = [point for point in self.overlays if point.curve not in renewed] + added
        return self

    def figure(self, metric: str | None = None) -> Figure:
        """Return the Matplotlib figure of a metric, by default the first."""
        from softbit.studies.figures import figure

        return figure(self, self._metric(metric))

    def write(self, folder: str | Path | None = None) -> Path:
        """Write the tables, figures, pictures and report, by default beside the store. Return the report's path."""
        if (place := folder or self.store.folder) is None:
            raise ConfigError("These results are in memory. Name a folder to write them to.")
        with collector_paused():
            from softbit.studies.outputs import write

            return write(self, Path(place).expanduser())

    def __str__(self) -> str:
        from softbit.studies.tables import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return f"<Results of {self.manifest.name}: curves {self.curves}, {len(self.sources)} points>"

    def _repr_html_(self) -> str:
        from softbit.studies.report import for_notebook

        return for_notebook(self)

    @property
    def _all_curves(self) -> list[str]:
        return [*self.manifest.chains, *self.manifest.envelopes]

    def _metric(self, name: str | None) -> str:
        if name is not None and name not in self.manifest.metrics:
            raise ConfigError(f"The study has no metric {name!r}. {suggest(name, self.manifest.metrics)}")
        return name or next(iter(self.manifest.metrics))

    def _check_place(self, point: int, source: str | None) -> None:
        if point not in range(len(self.sources)):
            last = len(self.sources) - 1
            raise ConfigError(f"`point` is a position in `results.points`, from 0 to {last}, not {point!r}.")
        if source is not None and not any(source in names for names in self.sources):
            raise ConfigError(f"The study has no source item {source!r}. {suggest(source, self.sources[point])}")

    def _counted(self, case: CaseRecord, metric: MetricRecord) -> int:
        if self.manifest.finished:
            return case.trials
        spans = self.store.spans(case.key, metric.key)
        return min(spans[0].stop, case.trials) if spans and spans[0].start == 0 else 0

    def _sample(self, case: CaseRecord, metric: MetricRecord, trials: int) -> Sample:
        return Sample(self.store.series(case.key, metric.key, trials), metric)

    def _merit(self, cell: Cell, metric: str | None) -> float:
        return cell.estimate.value if self._measures[metric].higher_is_better else -cell.estimate.value

    def _add_case(self, case: CaseRecord) -> None:
        cells = {}
        for name, metric in self._measures.items():
            if trials := self._counted(case, metric):
                estimate = self._sample(case, metric, trials).estimate()
                if math.isnan(estimate.value):
                    case.failure = metric.fault
                    return
                cells[case.chain, case.source, case.point, name] = Cell(estimate, trials, (case,))
        self._cells.update(cells.items())

    def _add_envelope(self, name: str, source: str, point: int) -> None:
        envelope = self.manifest.envelopes[name]
        for metric in self._measures:
            judge = envelope.by or metric or self._metric(None)
            cells = [cell for chain in envelope.chains if (cell := self.cell(chain, judge, point, source))]
            if len(cells) == len(envelope.chains):
                best = max(cells, key=partial(self._merit, metric=judge)).cases[0].chain
                if chosen := self.cell(best, metric, point, source):
                    self._cells[name, source, point, metric] = chosen

    def _rows(self, table: Table) -> Iterator[Sequence[Any]]:
        metrics, points = self.manifest.metrics, self.manifest.points
        if table == "differences":
            for (point, labels), metric in product(enumerate(points), metrics):
                for (above, upper), (below, lower) in pairwise(self.ranking(metric, point)):
                    gap, trials = self.difference(below, above, metric, point), min(upper.trials, lower.trials)
                    yield below, above, *labels, metric, *gap, trials, upper.oracle or lower.oracle
            return
        places: Iterable[tuple[str | None, int]] = [(None, point) for point in range(len(points))]
        if table == "results":
            places = list(dict.fromkeys((case.source, case.point) for case in self.manifest.cases))
        for curve, (source, point), metric in product(self._all_curves, places, metrics):
            if cell := self.cell(curve, metric, point, source):
                names = (curve,) if source is None else (curve, source)
                yield *names, *points[point], metric, *cell.estimate, cell.trials, cell.oracle
