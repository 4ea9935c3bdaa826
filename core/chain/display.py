"""Chains and their results as HTML, for notebooks. All text is escaped where a table or a figure takes it."""

import base64
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

from softbit.config.component import Component
from softbit.config.model import Config, plain
from softbit.pipeline.receiver import Reception
from softbit.pipeline.transmitter import Transmission
from softbit.signals.streams import Image, Stream

_MOST_TRIALS = 3
_MOST_LOSSES = 5
_LONGEST_VALUE = 120


def chain_html(stages: Sequence[Component], channel: Component | None, chain: Config) -> str:
    """Return a table of the stages and the channel, each with the keys that were given."""
    parts = [*stages, *([channel] if channel else [])]
    rows = [(part.name or type(part).__name__, _keys(part), part.summary()) for part in parts]
    caption = _keys(chain, but=("stages", "channel"))
    return _table(("Component", "Keys", "What it does"), rows, f"Chain: {caption}" if caption else "Chain")


def transmission_html(sent: Transmission) -> str:
    """Return a table of what leaves each stage."""
    rows = [("source", _contents([sent.original]), "")]
    rows += [(step.stage.name, _contents(step.signal.values()), f"{step.side_bits:,}") for step in sent.steps]
    caption = f"{sent.channel_uses:,.0f} uses of the channel {sent.channel.name}, side information included"
    return _table(("After", "Signal", "Side bits"), rows, caption)


def reception_html(reception: Reception, original: Stream | None = None) -> str:
    """Return the first pictures that arrived, and what was lost."""
    estimate, shown = reception.estimate, []
    if isinstance(original, Image):
        shown.append(_figure(original, "Sent"))
    if isinstance(estimate, Image):
        trials = range(min(estimate.frames, _MOST_TRIALS))
        shown += [_figure(estimate.take([trial]), f"Received, trial {trial}") for trial in trials]
    lines = [f"Received {estimate.frames:,} x {_contents([estimate])}.", *reception.notes]
    lines += [f"Lost in trial {trial}: {loss}" for trial, loss in reception.losses[:_MOST_LOSSES]]
    if (more := len(reception.losses) - _MOST_LOSSES) > 0:
        lines.append(f"Further losses: {more:,}.")
    pictures = f'<div style="display:flex;flex-wrap:wrap;gap:8px">{"".join(shown)}</div>'
    return f"{pictures}<p>{'<br>'.join(map(escape, lines))}</p>"


def _keys(config: Config, but: Sequence[str] = ()) -> str:
    given = [(key, value) for key, value in config if key in config.model_fields_set and key not in but]
    return ", ".join(f"{key} = {_value(value)}" for key, value in given)


def _value(value: object) -> str:
    if isinstance(value, Config):
        keys = _keys(value)
        return f"{value.name}({keys})".removesuffix("()") if isinstance(value, Component) else f"{{ {keys} }}"
    if isinstance(value, tuple | list) and any(isinstance(item, Config) for item in value):
        return f"[{', '.join(map(_value, value))}]"
    try:
        text = json.dumps(plain(value, False), ensure_ascii=False)
    except ValueError:  # a plugin's key that JSON cannot hold
        text = repr(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _contents(streams: Iterable[Stream]) -> str:
    sizes, counts = Counter[str](), Counter[str]()
    for stream in streams:
        sizes[type(stream).__name__] += stream.size
        counts[type(stream).__name__] += 1
    return "; ".join(
        f"{kind} of {size:,} values" + f" in {counts[kind]} streams" * (counts[kind] > 1)
        for kind, size in sizes.items()
    )


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]], caption: str) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"

    head, body = line("th", heads), "".join(line("td", row) for row in rows)
    return f"<table><caption>{escape(caption)}</caption><thead>{head}</thead><tbody>{body}</tbody></table>"


def _figure(picture: Image, caption: str) -> str:
    if (png := picture._repr_png_()) is None:
        return ""
    image = f'<img alt="{escape(caption)}" width="200" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    return f'<figure style="margin:0">{image}<figcaption>{escape(caption)}</figcaption></figure>'
