"""The keys of a study file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from softbit import (
    Budget,
    Chain,
    Channel,
    Config,
    ConfigError,
    InputFile,
    LocalPath,
    Metric,
    Patterns,
    Registry,
    Source,
    Stage,
    canonical,
    suggest,
)

MAX_TRIALS = 10**12
MAX_POINTS = 10_000
MAX_CHAINS = 256
MAX_CASES = 200_000
"""The most combinations of a chain, a sweep point and a source item."""

_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Stop(Config):
    """When a point stops before it has run all its `trials`. The first condition that is met stops it."""

    errors: int | None = Field(default=None, ge=1, description="After this many trials with an error.")
    width: float | None = Field(
        default=None, gt=0, description="When the 95% interval is this narrow, in the metric's unit."
    )
    relative_width: float | None = Field(
        default=None, gt=0, description="When the 95% interval is this narrow, as a share of the value."
    )
    metric: str | None = Field(
        default=None, description="The metric to watch. By default the first, or for `errors` the first error rate."
    )
    min_trials: int = Field(default=32, ge=2, description="Never stop before this many trials.")

    @model_validator(mode="after")
    def _has_condition(self) -> Self:
        if self.errors is None and self.width is None and self.relative_width is None:
            raise ValueError("Give `errors`, `width` or `relative_width`.")
        return self

    def watched(self, metrics: Mapping[str, Metric]) -> str:
        """Return the name of the metric that the conditions apply to."""
        name = self.metric and canonical(self.metric)
        if name and name not in metrics:
            raise ConfigError(f"stop.metric: {name!r} is not in `metrics`. {suggest(name, metrics)}")
        fitting = [key for key, metric in metrics.items() if self.errors is None or metric.statistic != "mean"]
        if not fitting or (name and name not in fitting):
            raise ConfigError("stop.errors: Only an error rate counts errors. Add fer, ber or ser to `metrics`.")
        return name or fitting[0]


class Envelope(Config):
    """One more curve: the best of a group of chains, for each source item at each point."""

    chains: Patterns = Field(min_length=1, description='The chains of the group, as in ["qpsk-*", "16qam-*"].')
    by: str | None = Field(
        default=None, description="The metric that picks the best chain. By default, each metric picks its own."
    )


class Conditions(Config):
    """What all chains share at one point of a sweep."""

    seed: int = Field(default=0, description="All randomness derives from it.")
    trials: int = Field(
        default=100, ge=1, le=MAX_TRIALS, description="For each chain, source item and point; with `stop`, the most."
    )
    stop: Stop | None = Field(default=None, description="Conditions that end a point early.")
    source: Source = Field(
        default_factory=lambda: Source.from_config("image"), description="What is sent. By default, sample:camera."
    )
    training: LocalPath | None = Field(
        default=None, description="A folder of images for the chains that train. By default, synthetic ones."
    )

    @field_validator("source", mode="before")
    @classmethod
    def _not_a_path(cls, source: Any) -> Any:
        if isinstance(source, str | Path) and re.search(r"[./\\:*]", str(source)) and source not in Registry(Source):
            raise ValueError(f'A path goes in a table: {{ use = "image", path = {str(source)!r} }}.')
        if hasattr(source, "shape"):
            raise ValueError(
                'A study reads its source from files. Save the array, and give { use = "npy", path = ... }.'
            )
        return source


class Reporting(Config):
    """What a study measures and shows. These keys cannot be swept."""

    description: str | None = Field(default=None, description="For the report. By default, the opening comment.")
    metrics: Annotated[tuple[Metric, ...], _ONE_OR_MORE] | None = Field(
        default=None, min_length=1, max_length=64, description="By default, two that suit the source."
    )
    envelopes: dict[str, Envelope] = Field(default_factory=dict, description="Upper envelopes, by name.")
    overlays: Annotated[tuple[InputFile, ...], _ONE_OR_MORE] = Field(
        default=(), max_length=32, description="CSV files with curves of your own, to draw beside the chains."
    )
    pictures: int | None = Field(
        default=None, ge=0, description="For how many source items, from the first, received pictures are kept."
    )
    plugins: Annotated[tuple[InputFile, ...], _ONE_OR_MORE] = Field(
        default=(), max_length=32, description="Python files of components. They run only with --allow-code."
    )


class ChainTable(Chain):
    """A chain in a study."""

    fixed: Patterns = Field(default=(), description='Swept or set keys that leave it alone, as in ["channel.p"].')


class StudyFile(Reporting, Conditions):
    """A softbit study: chains that are compared on one source, over a sweep."""

    channel: Channel | None = Field(default=None, description="For all chains. A chain's own table merges over it.")
    budget: Budget | None = Field(default=None, description="For all chains that have none of their own.")
    side_info: Literal["ideal", "sent"] = Field(default="ideal", description="For all chains that do not say.")
    header: tuple[Stage, ...] | None = Field(default=None, description="For all chains that have none of their own.")
    iterations: int = Field(default=1, ge=1, description="For all chains that do not say.")
    sweep: dict[str, Any] = Field(
        default_factory=dict, description="Dotted keys, each with a list of values or a range { from, to, step }."
    )
    chains: dict[str, ChainTable] = Field(description="The chains to compare, by name.")
