"""Numbers as people read them, and users' names made harmless for each place where they appear."""

import math
import re
import unicodedata

from softbit.studies.manifest import Label
from softbit.studies.statistics import Estimate

_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def printable(text: object) -> str:
    """Show control characters instead of obeying them."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda match: repr(match[0])[1:-1], str(text))


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from taking a text for a formula."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


class FileNames:
    """Gives each text a file name of its own that is safe on every system, even one that ignores case."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._taken: set[str] = set()

    def __getitem__(self, text: str) -> str:
        if text not in self._names:
            stem = re.sub(r"[^\w.=,+-]+", "_", unicodedata.normalize("NFC", text)).strip("._=+-") or "unnamed"
            stem = ("_" if _RESERVED.match(stem) else "") + stem.encode()[:100].decode(errors="ignore").rstrip(".")
            name, count = stem, 1
            while name.casefold() in self._taken:
                count += 1
                name = f"{stem}~{count}"
            self._names[text] = name
            self._taken.add(name.casefold())
        return self._names[text]


def shown(label: Label) -> str:
    return f"{label:.10g}" if isinstance(label, float) else printable(label)


def point_text(point: dict[str, Label]) -> str:
    return ", ".join(f"{printable(key)} = {shown(label)}" for key, label in point.items())


def number(value: float, *, rate: bool = False, like: float | None = None) -> str:
    """Return four significant digits, or three of an error rate. `like` sets the decimals in its place."""
    size = abs(like or value)
    if not size or not math.isfinite(value):
        return f"{value:g}".replace("inf", "∞")
    if rate or not 1e-3 <= size < 1e6:
        return re.sub(r"e\+?(-?)0*(\d)", r"e\1\2", f"{value:.2e}") if not 0.1 <= size <= 1 else f"{value:.3f}"
    return f"{value:.{max(3 - math.floor(math.log10(size)), 0)}f}"


def with_margin(estimate: Estimate, *, rate: bool) -> str:
    """Return a value with the longer arm of its interval."""
    value, low, high = estimate
    margin = max(high - value, value - low)
    if not margin:
        return number(value, rate=rate)
    if rate and not value:
        return f"0 (<{high:.0e})".replace("e-0", "e-")
    if rate and margin > value:
        return f"{number(value, rate=True)} (<{high:.0e})".replace("e-0", "e-")
    return f"{number(value, rate=rate)} ±{f'{margin / value:.0%}' if rate else number(margin, like=value)}"
