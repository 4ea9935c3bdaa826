"""A study's source items and training sets. All are read once before work starts, so that a bad file stops it."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass

from softbit import ConfigError, Image, InputError, Item, Stream, collected_notices
from softbit.studies.spec.settings import MAX_CASES, Conditions
from softbit.studies.store.media import presents

_KEPT_BYTES = 1 << 28


@dataclass(frozen=True)
class ItemInfo:
    """A source item, without its content."""

    position: int
    name: str
    digest: str
    is_picture: bool
    """Whether the report can show or play it."""

    is_random: bool


class Inputs:
    """The items of one source. Past 256 MiB they are not kept, but read again when their turn comes."""

    def __init__(self, conditions: Conditions) -> None:
        self.source, self._training_path = conditions.source, conditions.training
        self.listed: list[ItemInfo] = []
        self._kept: dict[int, Item] = {}
        self._cursor: Iterator[tuple[int, Item]] = iter(())
        self._latest: tuple[int, Item] | None = None
        self._training: dict[int, list[str]] = {}
        self._examples: dict[str, Stream] = {}
        size = 0
        for position, item in enumerate(self.source.items()):
            if position >= MAX_CASES:
                raise ConfigError(f"source: It has more items than the limit of {MAX_CASES:,}.")
            name = item.name.encode(errors="backslashreplace").decode()  # a file's name may be no valid text
            shown = isinstance(item.stream, Image) or presents(self.source)
            self.listed.append(ItemInfo(position, name, item.digest, shown, item.stream is None))
            size += 0 if item.stream is None else item.stream.data.nbytes
            if size <= _KEPT_BYTES or not position:
                self._kept[position] = item
        if not self.listed:
            raise ConfigError(f"source: {self.source.name!r} gives nothing to send.")

    @staticmethod
    def key(conditions: Conditions) -> str:
        return json.dumps([conditions.source.config(), conditions.training])

    def item(self, listed: ItemInfo) -> Item:
        if listed.position in self._kept:
            return self._kept[listed.position]
        if self._latest is None or self._latest[0] > listed.position:
            self._cursor, self._latest = enumerate(self.source.items()), None
        with collected_notices():  # they were given at the first reading
            while self._latest is None or self._latest[0] < listed.position:
                self._latest = next(self._cursor, None)
                if self._latest is None:
                    break
        if self._latest is None or self._latest[1].digest != listed.digest:
            raise InputError(f"The source changed during the run, at {listed.name}. The same command resumes.")
        return self._latest[1]

    def training(self, listed: ItemInfo) -> dict[str, Stream]:
        """Return the training set for an item, by the digest of each place in it."""
        if listed.position not in self._training:
            streams = self.source.training(self.item(listed), self._training_path)
            digests = [Item("", stream).digest for stream in streams]
            self._examples = dict(zip(digests, streams, strict=True)) | self._examples
            self._training[listed.position] = digests
        digests = self._training[listed.position]
        return {digest_of([place, digest]): self._examples[digest] for place, digest in enumerate(digests)}


def digest_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
