import json
import runpy
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import pywt

import softbit as sb
from softbit.plugins.sources import Images
from softbit.plugins.sources.dead_leaves import Scene, _paint
from softbit.plugins.sources.images import SAMPLES, sample
from softbit.studies import Study


def test_the_built_in_set_is_the_same_whatever_is_sent_and_is_like_no_sample():
    examples = Images.examples(sb.Image.layout_of(9, 9))
    for name in SAMPLES:
        picture = sample(name)
        assert all(np.array_equal(a.data, b.data) for a, b in zip(Images.examples(picture), examples, strict=True))
        corner = picture.data[0, : examples[0].shape[0], : examples[0].shape[1]]
        assert (
            max(abs(np.corrcoef(np.diff(e.data[0] * 1.0).flat, np.diff(corner * 1.0).flat)[0, 1]) for e in examples)
            < 0.1
        )


def test_a_receiver_of_files_knows_no_more_than_a_simulated_one():
    chain = Study.load("soft-2d", {"channel.esn0_db": -1}).chain("2d-trained")
    result = chain.transmit(sample("camera"))
    blind = chain.receiver(result.transmission.briefing).decode(result.received)
    assert np.array_equal(blind.estimate.data, result.estimate.data)
    photographs = [sample("ascent"), sample("aero")]
    assert result.score("psnr") > chain.transmit(sample("camera"), training=photographs).score("psnr") + 0.5


def test_colour_pictures_train_on_colour():
    planes = np.array([example.data[0] for example in Images.examples(sb.Image.layout_of(9, 9, 3))], float)
    assert (planes[..., 0] - planes[..., 2]).std() > 10


def test_a_leaf_covers_its_shape():
    planes = np.zeros((2, 2, 200, 200), np.float32)
    for plane, (angle, square) in zip(planes, [(0.6, 0), (0, 1)], strict=True):
        _paint(plane, np.array([[99.5, 99.5, 30, 60, angle, square]]), np.array([[0.5, 0, 0, 2, 0]]))
    assert planes[:, 0].sum(axis=(1, 2)) == pytest.approx([np.pi * 30 * 60, 60 * 120], rel=0.03)


@pytest.mark.slow
def test_the_fitting_script_writes_a_table_that_the_model_reads(tmp_path, monkeypatch, capsys):
    grey = pywt.data.aero()
    PIL.Image.fromarray(np.dstack([grey, grey // 2, grey])).save(tmp_path / "a.png")
    monkeypatch.setattr(sys, "argv", ["fit", str(tmp_path), "--evaluations", "16"])
    runpy.run_path(str(Path(__file__).parents[3] / "tools" / "fit_dead_leaves.py"), run_name="__main__")
    out, err = capsys.readouterr()
    bits = [float(line.split()[0]) for line in err.splitlines()[1:]]
    assert min(Scene(**json.loads(out))) > 0 and min(bits) < bits[0]
