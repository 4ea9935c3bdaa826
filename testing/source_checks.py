"""Rules for sources and for source models."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from softbit import Randomness, Setup, SideReader, SideWriter, Source, SourceModel, Statistics, Stream, Symbols
from softbit.testing.case import Case, example, require, require_own_trials, same


def _drawn(case: Case, trials: Sequence[int] = (0,)) -> Stream:
    item = next(case.of(Source).items())
    if item.stream is not None:
        require(item.stream.frames == 1, f"An item holds one frame, not {item.stream!r}. Wrap it with `of`.")
        return item.stream.take([0] * len(trials))
    stream = case.of(Source).draw(Randomness(0, trials))
    require(stream.frames == len(trials), f"`draw` gave {stream!r} for {len(trials)} trials. Give a frame for each.")
    return stream


def declared_type(case: Case) -> None:
    """A source gives the type of stream that it declares, since chains are checked against that."""
    stream, kind = _drawn(case), case.of(Source).kind()
    require(isinstance(stream, kind), f"The source declares {kind.__name__} but gave {stream!r}. Correct `gives`.")


def determinism(case: Case) -> None:
    """All randomness comes from the `Randomness` that `draw` is given."""
    require(same(_drawn(case), _drawn(case.fresh())), "A trial differed twice. Draw from the argument alone.")
    if next(case.of(Source).items()).stream is None:
        require_own_trials(lambda: _drawn(case.fresh(), range(8)), "randomness")


def batching(case: Case) -> None:
    """A trial's frame does not depend on the other trials of its batch."""
    require(
        same(_drawn(case, [2]), _drawn(case, range(4)).take([2])),
        "A frame depends on its batch. Use row i of each draw for frame i, and no mean or maximum across rows.",
    )


def unseen_training(case: Case) -> None:
    """Built-in training never holds an item that can be sent. A real receiver, given a layout, cannot leave it out."""
    source = case.of(Source)
    for item in islice(source.items(), 4):
        if (sent := item.stream) is not None and sent.size and np.any(sent.data != sent.data.flat[0]):
            examples = [*source.training(item), *source.examples(sent.layout())]
            require(
                not any(e.shape == sent.shape and (e.rows == sent.rows).all(axis=1).any() for e in examples),
                f"The built-in training set holds the item {item.name!r}, which flatters. Train on other content.",
            )


def _statistics(case: Case, stream: Stream) -> Statistics:
    model, side = case.of(SourceModel), SideWriter()
    assert isinstance(stream, Symbols)
    model.send_side(stream, side)
    require(model.sends_side() or not len(side), "The model writes side information: make `sends_side` return True.")
    training = [example(Symbols, (9, 9), 5, stream.alphabet)] if model.uses_training() else []
    reader = SideReader(side.to_bits())
    setup = Setup("source", reader, None, lambda: iter(training), stream if model.uses_oracle() else None)
    statistics = model.statistics(stream.layout(), setup)
    require(not reader.remaining, "`statistics` must read all that `send_side` wrote.")
    return statistics


def probabilities(case: Case) -> None:
    """For a stream of any size, each distribution sums to 1 and leaves no symbol impossible."""
    sizes = [((10, 12), 4), ((30,), 7), ((1, 1), 2), ((0,), 2), ((3,), 1)]
    for stream in [case.source] if case.source else [example(Symbols, shape, 0, n) for shape, n in sizes]:
        assert isinstance(stream, Symbols)
        for name, table in vars(_statistics(case, stream)).items():
            shape = (stream.alphabet,) * (1 if name == "marginal" else 2)
            if table is not None:
                require(table.shape == shape, f"`{name}` has the shape {table.shape}; it must have {shape}.")
                require(np.allclose(table.sum(axis=-1), 1, atol=1e-4), f"Each row of `{name}` must sum to 1.")
                require((table > 0).all(), f"`{name}` makes a symbol impossible. Smooth the counts.")


SOURCE_RULES = (declared_type, determinism, batching, unseen_training)
MODEL_RULES = (probabilities,)
