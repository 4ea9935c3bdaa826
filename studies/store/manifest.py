"""What the store records of a run: enough to draw its report without its files or plugins, and to repeat it.

These models are a stored format. A new field needs a default, and none may change its meaning.
"""

import math
import traceback
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from softbit import Metric, SoftbitError
from softbit.studies.spec.overlays import OverlayPoint
from softbit.studies.spec.sweep import Label

RATE = "rate"
"""The key under which each trial's channel symbols per source sample are stored, whatever the metrics are."""


class Record(BaseModel):
    """The base of the manifest's parts."""

    model_config = ConfigDict(ser_json_inf_nan="constants", defer_build=True)


class MetricRecord(Record):
    """A metric, and the key under which its scores are stored."""

    key: str
    config: dict[str, Any]
    label: str
    higher_is_better: bool
    statistic: Literal["mean", "errors", "binomial"]
    finished: dict[float, float] | None = None
    """For a metric with a `finish` of its own: the values that it gave, for a reader who lacks its plugin."""

    _fault: str | None = None

    @property
    def fault(self) -> str:
        """Why `finish` last gave NaN."""
        return self._fault or f"The `finish` of the metric {self.config['use']!r} gave NaN."

    @cached_property
    def metric(self) -> Metric | None:
        try:
            return Metric.from_config(self.config)
        except SoftbitError:
            return None

    def finish(self, mean: float) -> float:
        """Turn a mean score into the value to report, as the metric does. NaN tells of a `fault`."""
        if self.finished is None:
            return mean
        if mean not in self.finished:
            if self.metric:
                try:
                    self.finished[mean] = float(self.metric.finish(mean))
                except Exception:
                    self._fault = traceback.format_exc().rstrip()
                    return math.nan
            elif self.finished:
                return float(np.interp(mean, *np.array(sorted(self.finished.items())).T))
            else:
                raise SoftbitError(f"The metric {self.config['use']!r} is not installed. Run the study to its end.")
        return self.finished[mean]


class ChainRecord(Record):
    """A chain of the study."""

    config: dict[str, Any]
    """At the sweep's first point. The store has the config of every case."""


class EnvelopeRecord(Record):
    """An envelope, with its members by name."""

    chains: list[str]
    by: str | None = None


class CaseRecord(Record):
    """One chain on one source item at one point."""

    key: str
    chain: str
    source: str
    point: int
    trials: int
    """How many trials count. Until the run has finished, the most that might."""

    oracle: bool = False
    original: str | None = None
    """The digest of the source item, if pictures of it are kept."""

    pictures: dict[str, int] = {}
    """The numbers of the `median` and the `worst` trial."""

    failure: str | None = None
    bad_input: bool = False
    """Whether the failure lies in the config or the input, and not in a plugin."""


class Manifest(Record):
    """One run: the study as it was resolved, and the keys under which the store holds its trials."""

    name: str
    description: str
    started: str
    finished: bool = False
    swept: list[str]
    titles: dict[str, str] = {}
    """What an axis calls a swept key, where its config has a `title` for it."""

    points: list[list[Label]]
    metrics: dict[str, MetricRecord]
    chains: dict[str, ChainRecord]
    envelopes: dict[str, EnvelopeRecord]
    cases: list[CaseRecord]
    overlays: list[OverlayPoint] = []
    notices: list[str] = []
    conditions: dict[str, Any]
    """The seed, trials, source and the like, at the sweep's first point."""

    origin: dict[str, Any]
    """The study as it was given: its text, overrides, chosen chains and local code."""

    inputs: dict[str, str]
    """The digest of each source item."""

    versions: dict[str, str]
    """Of the plugins, Python and the libraries."""
