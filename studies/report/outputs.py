"""The files that a run leaves beside its store."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

from softbit import marked_as_result, notice
from softbit.studies.report import tables
from softbit.studies.report.text import FileNames, shown
from softbit.studies.store.database import ORIGINAL, cannot_write
from softbit.studies.store.estimates import Estimates

REPORT = "report.html"

_OURS = re.compile(r"failures\.txt|report\.html|(figures|pictures)(/[^./\\:][^/\\:]*)+\.(png|pdf)")


def write(results: Estimates, folder: Path, report: bool) -> Path:
    """Each file is replaced whole or not at all. Files of an earlier run that this one lacks are removed."""
    store, written = results.store, set()
    beside = store.folder is not None and store.folder.resolve() == folder.resolve()
    earlier = store.outputs()
    for name, plain in chain(_tables(results), _drawings(results) if report else ()):
        content = marked_as_result(plain) if name.endswith(".png") else plain
        if beside and name not in earlier:
            _set_aside(folder / name, content)
        _replace(folder / name, content)
        written.add(name)
    if beside:
        for name in filter(_OURS.fullmatch, earlier - written):
            with suppress(OSError):
                (folder / name).unlink()
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
        store.put_outputs(written)
    return folder / (REPORT if report else "results.csv")


def _tables(results: Estimates) -> Iterator[tuple[str, bytes]]:
    yield "results.csv", tables.as_csv(results, "results")
    yield "summary.csv", tables.as_csv(results, "summary")
    yield "differences.csv", tables.as_csv(results, "differences")
    if failures := tables.failure_groups(results):
        yield "failures.txt", "".join(f"{where}\n{why}\n\n" for where, why in failures).encode(errors="replace")


def _drawings(results: Estimates) -> Iterator[tuple[str, bytes]]:
    from softbit.studies.report import figures, page  # Matplotlib and Jinja take long to import

    names, plots = FileNames(), {}
    for metric in results.manifest.metrics:
        plots[metric], pdf = figures.saved(figures.figure(results, metric), "png", "pdf")
        yield f"figures/{names[metric]}.png", plots[metric]
        yield f"figures/{names[metric]}.pdf", pdf
    yield from _pictures(results)
    yield REPORT, page.page(results, plots).encode(errors="xmlcharrefreplace")


def _pictures(results: Estimates) -> Iterator[tuple[str, bytes]]:
    sources, points, curves = FileNames(), FileNames(), FileNames()
    metric, originals = next(iter(results.manifest.metrics)), {}
    for point, labels in enumerate(results.points):
        at = ",".join(f"{key}={shown(label)}" for key, label in labels.items())
        for source in results.sources[point]:
            for curve, cell in results.ranking(metric, point, source):
                case = cell.cases[0]
                for role, trial in case.pictures.items():
                    if picture := results.store.picture(case.key, trial):
                        place = f"pictures/{sources[source]}"
                        originals[f"{place}/original.png"] = case.original or ""
                        yield f"{place}/{f'{points[at]}/' if at else ''}{curves[curve]}.{role}.png", picture
    for name, digest in originals.items():
        if picture := results.store.picture(digest, ORIGINAL):
            yield name, picture


def _set_aside(file: Path, content: bytes) -> None:
    """Keep a file that is in the way, if this store did not write it."""
    with suppress(OSError):
        if file.read_bytes() != content:
            free = next(other for n in count(1) if not (other := file.with_stem(f"{file.stem}.old{n}")).exists())
            file.rename(free)
            notice(f"{file} was in the way. It is now {free.name}.")


def _replace(file: Path, content: bytes) -> None:
    draft = file.with_name(f".{file.name}.{os.getpid()}.part")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(file)
    except OSError as error:
        reason = f"{error.strerror}{'. Close it if a program has it open' * isinstance(error, PermissionError)}"
        raise cannot_write(file, reason) from None
    finally:
        with suppress(OSError):
            draft.unlink()
