"""Arrays from NumPy's `.npy` files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from softbit import (
    MAX_SOURCE_VALUES,
    Bits,
    Image,
    InputError,
    Item,
    LocalPath,
    Samples,
    Source,
    Stream,
    Symbols,
    at_depth,
    notice,
)
from softbit.plugins.sources.images import Depth

_KINDS: dict[str, type[Stream]] = {"samples": Samples, "symbols": Symbols, "bits": Bits, "image": Image}


class Arrays(Source):
    """An array in a .npy file, or each one in a folder. Files that hold Python objects are refused."""

    name = "npy"
    gives = Samples

    path: LocalPath = Field(description="A .npy file, or a folder of them.")
    holds: Literal["samples", "symbols", "bits", "image"] = Field(default="samples", description="What the values are.")
    alphabet: int | None = Field(default=None, ge=1, description="For symbols. By default, the largest plus one.")
    depth: Depth = None

    @model_validator(mode="after")
    def _keys_suit_the_values(self) -> Self:
        if self.alphabet and self.holds != "symbols":
            raise ValueError('`alphabet` applies to symbols: add holds = "symbols".')
        if self.depth and self.holds != "image":
            raise ValueError('`depth` applies to pictures: add holds = "image".')
        return self

    def kind(self) -> type[Stream]:
        return _KINDS[self.holds]

    def items(self) -> Iterator[Item]:
        for file in _files(self.path):
            yield Item(file.name, self._read(file))

    def training(self, item: Item, path: str | None = None) -> list[Stream]:
        if path is None:
            return super().training(item)
        streams = {file.name: self._read(file) for file in _files(path)}
        for name, stream in streams.items():
            if item.stream is not None and np.array_equal(stream.data, item.stream.data):
                notice(f"The test item {item.name} is in the training set, as {name}. Results will flatter.")
        return list(streams.values())

    def _read(self, file: Path) -> Stream:
        try:
            # A map costs no memory before the size is checked, and cannot hold pickled objects.
            array = np.lib.format.open_memmap(file, mode="r")
        except (OSError, ValueError, SyntaxError, EOFError) as error:
            reason = getattr(error, "strerror", None) or f"it is not a whole .npy file of numbers ({error})"
            raise InputError(f"Cannot read {file}: {reason}.") from None
        try:
            if array.size > MAX_SOURCE_VALUES:
                raise InputError(f"It has more than the limit of {MAX_SOURCE_VALUES:,} values.")
            values = np.array(array, ndmin=1, dtype=array.dtype.newbyteorder("="))
            if self.holds == "symbols":
                return Symbols.of(values, alphabet=self.alphabet or int(Samples.of(values).data.max(initial=0)) + 1)
            if values.dtype.kind == "c":
                raise InputError("It is complex. Save the real and imaginary parts along a further axis.")
            if self.holds == "image":
                return at_depth(Image.of(values), self.depth)
            return self.kind().of(values.ravel() if self.holds == "bits" else values)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None


def _files(path: str) -> list[Path]:
    if not Path(path).is_dir():
        return [Path(path)]
    files = sorted(f for f in Path(path).iterdir() if f.suffix.lower() == ".npy" and not f.name.startswith("."))
    if not files:
        raise InputError(f"There are no .npy files in {path}.")
    return files
