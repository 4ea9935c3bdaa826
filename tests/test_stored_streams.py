"""Streams that a release wrote must decode for ever.

They are in stored_streams.json, and in a NAME.streams.json beside each later family's tests. Entries are added, and
never changed.
"""

import base64
import json
from pathlib import Path

import numpy as np
import pytest
import pywt

import softbit as sb

FILES = [Path(__file__).with_name("stored_streams.json"), *sorted(Path(__file__).parent.rglob("*.streams.json"))]
STORED = {name: entry for file in FILES for name, entry in json.loads(file.read_text()).items()}
GREY = pywt.data.camera()[120:145, 240:267]
PICTURES = {"grey": GREY, "deep colour": np.dstack([GREY, GREY[::-1], 255 - GREY])[:9, :12].astype(np.uint16) * 257}
GUARDED_BESIDE_THEIR_OWN_TESTS = {"onnx", "pack_layers", "protection"}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_stream_gives_its_picture(name):
    entry = STORED[name]
    reception = sb.decode(sb.Chain(stages=entry["stages"]), base64.b64decode(entry["stream"]))
    error = np.mean((reception.estimate.data[0] - PICTURES[entry["picture"]].astype(float)) ** 2)
    assert error == pytest.approx(entry["mse"], rel=0.01) and not reception.losses


def test_every_built_in_stage_has_a_stored_stream():
    stored = {part.name for entry in STORED.values() for part in sb.Chain(stages=entry["stages"]).components()}
    built_in = {entry.component.name for entry in sb.Registry(sb.Stage).entries if entry.package == "softbit"}
    assert built_in - stored == GUARDED_BESIDE_THEIR_OWN_TESTS
