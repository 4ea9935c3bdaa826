"""The Viterbi pass that runs both halves of a long packet side by side, against the one that runs straight through."""

import numpy as np
import pytest

import softbit as sb
from softbit.plugins.decoders.trellis import survivors
from softbit.plugins.decoders.trellis.butterfly_registers import RegisterPass


@pytest.mark.filterwarnings("ignore:.*catastrophic")
@pytest.mark.parametrize("length", [378, 379, 385, 1001, 2048])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"termination": "truncated", "invert": [False, True]},
        {"generators": ["13", "15"], "feedback": "13"},
        {"generators": ["133", "171", "165"], "puncturing": ["110", "101", "100"]},
        {"generators": ["6", "5"]},
    ],
    ids=str,
)
def test_the_halves_find_the_path_of_the_whole(keys, length, monkeypatch):
    coder, random = sb.Coder({"use": "convolutional", **keys}), np.random.default_rng(length)
    signs = 1 - 2.0 * coder.encode(random.integers(2, size=(12, length)))
    llrs = signs * np.linspace(0, 2, 12)[:, None] + random.normal(size=signs.shape)
    llrs[1::4] = np.sign(llrs[1::4])  # many ties
    llrs[2::4, signs.shape[1] // 3 : 2 * signs.shape[1] // 3] = 0  # the halves cannot meet by themselves
    monkeypatch.delattr(survivors.ExactPass, "of")
    halves = [coder.decode(frame, length=length) for frame in llrs]
    monkeypatch.setattr(RegisterPass, "of", lambda *_: None)
    assert np.array_equal(halves, coder.decode(llrs, length=length, losses=True).values)
