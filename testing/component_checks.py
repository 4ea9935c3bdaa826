"""Rules for every component."""

import json
import pickle
import re

from softbit.testing.case import Case, require


def documented(case: Case) -> None:
    """A component has a name in snake case, a docstring, and a description of each key."""
    kind = type(case.component)
    require(re.fullmatch(r"[a-z0-9_]+", kind.name), "Give the class a `name` of lower-case letters, digits and _.")
    require(kind.summary(), "Give the class a docstring: its first line is what `softbit list` shows.")
    for key, field in kind.model_fields.items():
        require(field.description, f"Describe the key {key!r} with Field(description=...), for `softbit describe`.")
    kind.model_json_schema()


def config_round_trip(case: Case) -> None:
    """The config, written as JSON and read again, makes an equal component."""
    config = json.loads(json.dumps(case.component.config()))
    require(
        type(case.component).from_config(config).config() == config,
        "The config changes each time it is read. A validator must leave a value that it gave as it is.",
    )


def pickling(case: Case) -> None:
    """A component reaches workers by pickle, so its class is at a module's top level and it holds only data."""
    # These are the bytes of the object in hand, never a file.
    copy = pickle.loads(pickle.dumps(case.component))
    require(copy.config() == case.component.config(), "Pickling changes the config. Keep parameters in fields.")


RULES = (documented, config_round_trip, pickling)
