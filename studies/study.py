"""Studies: chains that are compared on one source, over a sweep."""

from __future__ import annotations

import copy
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from softbit import (
    Bits,
    Chain,
    Config,
    ConfigError,
    Image,
    InputFile,
    Metric,
    Plugins,
    Symbols,
    canonical,
    decode_text,
    matches,
    notice,
    read_config,
    relative_to,
    suggest,
)
from softbit.studies.catalog import locate, opening_comment
from softbit.studies.document import Document, Key
from softbit.studies.keys import Typed, from_outside, value_at
from softbit.studies.local_code import LocalCode, plugins_with
from softbit.studies.manifest import Label, OverlayPoint
from softbit.studies.overlays import read_overlays
from softbit.studies.settings import MAX_CASES, Conditions, Envelope, Layout
from softbit.studies.sweep import canonical_value, described, label

if TYPE_CHECKING:
    from softbit.studies.results import Results

Overrides = Mapping[str, Any] | Iterable[str]
"""Dotted keys with their values, or texts `KEY=VALUE` as `--set` takes them."""

_USUAL_METRICS = {Image: ("psnr", "bpp"), Bits: ("ber", "fer"), Symbols: ("ser", "bpp")}


@dataclass(frozen=True)
class Point:
    """One point of a sweep, with everything resolved."""

    values: Mapping[str, Any]
    """The canonical value of each swept key, from which the noise derives."""

    conditions: Conditions
    chains: Mapping[str, Chain]

    @property
    def labels(self) -> dict[str, Label]:
        return {key: label(value) for key, value in self.values.items()}


class Study:
    """A checked study. It takes the keys of a study file, as a dict or as keywords, with objects where you like.

    >>> study = Study(
    ...     source={"use": "bits", "length": 100},
    ...     channel="bsc",
    ...     sweep={"channel.p": [0.01, 0.1]},
    ...     chains={"uncoded": {"stages": []}},
    ... )
    >>> [point.labels for point in study.points]
    [{'channel.p': 0.01}, {'channel.p': 0.1}]
    """

    def __init__(self, config: Mapping[str, Any] | None = None, /, **keys: Any) -> None:
        if not isinstance(config, Mapping | None):
            raise ConfigError(f"Study takes keys, not {config!r:.60}. Study.load reads a file or a shipped study.")
        self._begin({**(config or {}), **keys}, None, [], (), allow_code=True)

    @classmethod
    def load(
        cls, study: str | Path, overrides: Overrides = (), *, chains: Iterable[str] = (), allow_code: bool = False
    ) -> Self:
        """Read a TOML or JSON file, or a shipped study by its name.

        `chains` keeps only the chains with these names or patterns. The Python files that the study lists
        under `plugins` are run only with `allow_code`.
        """
        file, loaded = locate(study), cls.__new__(cls)
        loaded._begin(read_config(file), file, _pairs(overrides), _listed(chains), allow_code)
        return loaded

    def with_overrides(self, overrides: Overrides) -> Self:
        """Return this study with some dotted keys set, as by `--set`."""
        other = copy.copy(self)
        other._overrides = [*self._overrides, *_pairs(overrides)]
        other._resolve()
        return other

    def with_overlays(self, *files: str | Path) -> Self:
        """Return this study with more curves of your own, from CSV files, for its figures."""
        other = copy.copy(self)
        other._overlay_files = (*self._overlay_files, *Layout.from_config({"overlays": files}).overlays)
        other.overlays = other._overlays() if files else self.overlays
        return other

    def run(
        self, out: str | Path | None = None, *, workers: int | None = None, scheduler: Any = None, progress: bool = True
    ) -> Results:
        """Run the trials that the folder `out` lacks, and write the report there. Without one, nothing is saved.

        `workers` counts local processes, by default one for each core; 1 is this process itself. `scheduler` is the
        address of a Dask scheduler, or a `distributed.Client`. A point that fails is listed in the results'
        `failures`, and the others finish.
        """
        from softbit.studies.runner import run

        return run(self, None if out is None else Path(out).expanduser(), workers, scheduler, progress)

    def select(self, *chains: str) -> Self:
        """Return this study with only the chains that have these names or match these patterns."""
        other = copy.copy(self)
        other._selection = chains
        other._resolve()
        return other

    def chain(self, name: str | None = None) -> Chain:
        """Return one chain, by default the first, with the sweep left out.

        A swept key has the value that the study gives it outside `[sweep]`. If there is none, or the sweep
        has just one value, it has the sweep's first.
        """
        with self._reading():
            name = self._chosen([name])[0] if name else self.chain_names[0]
            return self._document.chain(name, self._document.unswept(name))[0]

    @property
    def swept(self) -> list[str]:
        """The swept keys."""
        return [axis.name for axis in self._document.axes]

    def titles(self) -> dict[str, str]:
        """Return the `title` of each swept key whose configs agree on one."""
        first, titles = self.points[0], {}
        for axis in self._document.axes:
            *path, last = axis.key.steps
            chains = [chain for name, chain in first.chains.items() if axis.key.chain in (None, name)]
            owners = [value_at(root, tuple(path)) for root in (chains if axis.key.in_chains else [first.conditions])]
            fields = [type(owner).model_fields.get(last) for owner in owners if isinstance(owner, Config)]
            if len(found := {field.title for field in fields if field}) == 1 and (title := found.pop()):
                titles[axis.name] = title
        return titles

    def origin(self) -> dict[str, Any]:
        """Return the study as it was given, for the record."""
        typed = [f"{key}={value.text if isinstance(value, Typed) else repr(value)}" for key, value in self._overrides]
        code = {file.name: file.source for file in self.code}
        return {"text": self._text, "overrides": typed, "chains": list(self._selection), "code": code}

    def __repr__(self) -> str:
        return f"<Study {self.name}: chains {self.chain_names}, {len(self.points)} points>"

    def _begin(
        self,
        config: Mapping[str, Any],
        file: Path | None,
        overrides: list[tuple[str, Any]],
        selection: tuple[str, ...],
        allow_code: bool,
    ) -> None:
        self._config, self._file, self._overrides, self._selection = config, file, overrides, selection
        self._allow_code, self._installed = allow_code, Plugins.current()
        self.name = file.stem if file else "study"
        self._text = decode_text(file.read_bytes()) if file and file.is_file() else None
        self._overlay_files: tuple[InputFile, ...] = ()
        self._resolve()

    def _resolve(self) -> None:
        self.plugins = self._installed
        with self._reading():
            self.code = self._local_code()
            self.plugins = plugins_with(self.code)
        with self._reading():
            self._document = Document(self._config, self._overrides)
            self.layout = self._document.layout()
            self.chain_names = self._chosen(self._selection)
            self.points = self._points()
            self.metrics = self._metrics()
            self.envelopes = self._envelopes()
            self.overlays = self._overlays()
        self.description = self.layout.description or (opening_comment(self._file) if self._file else "")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with relative_to(self._file.parent if self._file else None), self.plugins.active():
                yield
        except ConfigError as error:
            raise ConfigError(f"{self._file.name}: {error}" if self._file else str(error)) from None

    def _local_code(self) -> list[LocalCode]:
        files = self._config.get("plugins", [])
        for key, value in self._overrides:
            if key == "plugins":
                files = value.read() if isinstance(value, Typed) else from_outside(value)
        if files and not self._allow_code:
            raise ConfigError(
                f"plugins: This study runs the Python code in {files}. If you trust that code, "
                "add --allow-code (in Python, allow_code=True)."
            )
        return [LocalCode.of(file) for file in Layout.from_config({"plugins": files}).plugins]

    def _chosen(self, selection: Iterable[str]) -> list[str]:
        """Return the chains that names, patterns and envelopes stand for, in the study's order."""
        names, chosen = self._document.chain_names, set()
        for wanted in selection:
            envelope = self.layout.envelopes.get(wanted)
            found = _matching(names, envelope.chains if envelope else [wanted])
            if not found:
                raise ConfigError(f"No chain is named {wanted!r}. {suggest(wanted, names)}")
            chosen.update(found)
        return [name for name in names if name in chosen or not chosen]

    def _points(self) -> list[Point]:
        axes = self._document.axes
        points: dict[str, Point] = {}
        combinations = list(itertools.product(*(axis.values for axis in axes)))
        if (cases := len(combinations) * len(self.chain_names)) > MAX_CASES:
            raise ConfigError(f"Chains times points come to {cases:,}, past the limit of {MAX_CASES:,}.")
        for values in combinations:
            try:
                point = self._point({axis.key: value for axis, value in zip(axes, values, strict=True)})
            except ConfigError as error:
                at = described(dict(zip(self.swept, values, strict=True)))
                telling = points or any(re.search(rf"\b{re.escape(axis.key.steps[-1])}\b", str(error)) for axis in axes)
                raise ConfigError(f"{error} (At the sweep's point {at:.200}.)" if telling else str(error)) from None
            points.setdefault(repr(point.labels), point)
        if len(points) < len(combinations):
            notice("The sweep lists a value twice. It is run once.")
        for axis, name in itertools.product(axes, self.chain_names):
            if len(axis.values) > 1 and self._document.replaces_own(name, axis.key):
                notice(
                    f"The sweep of {axis.name} replaces the value that the chain {name!r} gives it. "
                    f'To keep that value, add fixed = ["{axis.name}"] to the chain.'
                )
        return list(points.values())

    def _point(self, values: Mapping[Key, Any]) -> Point:
        conditions = self._document.conditions(values)
        resolved = {name: self._document.chain(name, values) for name in self.chain_names}
        for name, (chain, _) in resolved.items():
            try:
                chain.assembled(conditions.source.kind())
            except ConfigError as error:
                raise ConfigError(f"chains.{name}: {error}") from None

        def validated(key: Key) -> Any:
            others = (self._document.chain(name, values) for name in self._document.chain_names)
            holders = (chain for chain, reached in itertools.chain(resolved.values(), others) if key in reached)
            if key.chain is None and key.steps in (("channel",), ("budget",)):  # before any chain merges over it
                holders = (Chain.from_config({key.steps[0]: value}) for value in [values[key]])
            found = value_at(next(holders, None) if key.in_chains else conditions, key.steps)
            return values[key] if found is None else found

        canonical_values = {
            axis.name: canonical_value(values[axis.key], validated(axis.key)) for axis in self._document.axes
        }
        return Point(canonical_values, conditions, {name: chain for name, (chain, _) in resolved.items()})

    def _metrics(self) -> dict[str, Metric]:
        kinds = list(dict.fromkeys(point.conditions.source.kind() for point in self.points))
        listed = self.layout.metrics or map(Metric.from_config, _USUAL_METRICS.get(kinds[0], ("snr", "bpp")))
        unique = {str(label(canonical_value(None, metric))): metric for metric in listed}
        names = [metric.name for metric in unique.values()]
        metrics = {(m.name if names.count(m.name) == 1 else long_name): m for long_name, m in unique.items()}
        for metric, kind in itertools.product(metrics.values(), kinds):
            try:
                metric.check(kind)
            except ConfigError as error:
                raise ConfigError(f"metrics: {error}") from None
        for stop in {point.conditions.stop for point in self.points}:
            if stop:
                stop.watched(metrics)
        return metrics

    def _overlays(self) -> list[OverlayPoint]:
        labels = [list(point.labels.values()) for point in self.points]
        metrics = {name: metric.label for name, metric in self.metrics.items()}
        return read_overlays([*self.layout.overlays, *self._overlay_files], self.swept, labels, metrics)

    def _envelopes(self) -> dict[str, Envelope]:
        """Return the envelopes with their members by name. One whose members are not all selected is left out."""
        names, envelopes = self._document.chain_names, {}
        for name, envelope in self.layout.envelopes.items():
            if name in names:
                raise ConfigError(f"envelopes.{name}: A chain has this name already.")
            for pattern in envelope.chains:
                if not _matching(names, [pattern]):
                    raise ConfigError(f"envelopes.{name}: No chain matches {pattern!r}. {suggest(pattern, names)}")
            by = envelope.by and canonical(envelope.by)
            if by and by not in self.metrics:
                raise ConfigError(f"envelopes.{name}.by: {by!r} is not in `metrics`. {suggest(by, self.metrics)}")
            members = _matching(names, envelope.chains)
            if set(members) <= set(self.chain_names):
                envelopes[name] = Envelope(chains=tuple(members), by=by)
        return envelopes


def _matching(names: list[str], patterns: Iterable[str]) -> list[str]:
    """A chain's exact name is never taken as a pattern."""
    found: set[str] = set()
    for pattern in patterns:
        loose = [name for name in names if matches(canonical(name), (canonical(pattern),))]
        found.update([pattern] if pattern in names else loose)
    return [name for name in names if name in found]


def _listed(texts: Iterable[str]) -> tuple[str, ...]:
    return (texts,) if isinstance(texts, str) else tuple(texts)


def _pairs(overrides: Overrides) -> list[tuple[str, Any]]:
    if isinstance(overrides, Mapping):
        return [(key, str(value) if isinstance(value, Path) else value) for key, value in overrides.items()]
    pairs = []
    for text in _listed(overrides):
        key, equals, value = text.partition("=")
        if not equals:
            raise ConfigError(f"--set takes KEY=VALUE, as in channel.p=0.01, not {text!r}.")
        pairs.append((key.strip(), Typed(value.strip())))
    return pairs
