import json
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

import softbit as sb
from softbit.plugins.sources.images import sample

STORED = Path(__file__).with_name("trained-v1.json")
GRID = sb.Symbols.of([[0, 1, 1], [2, 1, 0], [2, 2, 0]], alphabet=3, levels=np.array([-1.0, 0, 1]))
CAMERA, *TRAINING = (sb.Image.of(sample(name).data[0, ::4, ::4]) for name in ("camera", "ascent", "aero"))


def chain(model="trained", before=("meander",), decoder=None, **keys):
    stages = [*before, {"use": "flc", "decoder": {"use": "markov_2d", "model": model, **(decoder or {})}}]
    return sb.Chain.from_config({"stages": stages, "channel": {"use": "awgn", "esn0_db": -2}, **keys})


def saved(path, content=None):
    if content is not None:
        path.write_bytes(content)
    return {"use": "trained", "path": str(path), "smoothing": 0.5}


def coder(**quantizer):
    return [{"use": "wavelet", "levels": 2}, {"use": "quantizer", **quantizer}, "meander"]


def test_the_stored_model_holds_the_counts_of_its_grid():
    model = sb.SourceModel.from_config(saved(STORED) | {"smoothing": 1e-9, "escape": 0})
    layout = sb.Symbols.layout_of(5, 5, alphabet=3, levels=GRID.levels, meander=True)
    found = model.statistics(layout, sb.Setup("source"))
    # The scan is 0 1 1 0 1 2 2 2 0, and the columns are 0 2 2, 1 1 2 and 1 0 0.
    np.testing.assert_allclose(found.marginal, 1 / 3)
    np.testing.assert_allclose(3 * found.following, [[0, 3, 0], [1, 1, 1], [1, 0, 2]], atol=1e-7)
    np.testing.assert_allclose(6 * found.below, [[3, 0, 3], [2, 2, 2], [0, 0, 6]], atol=1e-7)
    assert model.has_seen(GRID) and not model.has_seen(GRID.blank())
    assert json.loads(sb.train(chain(), [GRID])) == json.loads(STORED.read_text())


@pytest.mark.parametrize(
    ("quantizer", "keys"),
    [
        ({"allocation": "bits"}, {"budget": {"bpp": 0.7}}),
        pytest.param({"allocation": "bits"}, {"budget": {"bpp": 0.7}, "side_info": "sent"}, marks=pytest.mark.slow),
        ({"step": 30}, {}),
        ({"kind": "lloyd_max", "bits": 3}, {}),
    ],
)
def test_a_saved_model_decodes_as_its_training_set_does(quantizer, keys, tmp_path):
    direct = chain(before=coder(**quantizer), **keys)
    loaded = chain(saved(tmp_path / "m", sb.train(direct, TRAINING, [CAMERA])), coder(**quantizer), **keys)
    assert not loaded.uses_training()
    with sb.collected_notices() as notices:
        found = loaded.transmit(CAMERA).estimate.data
    np.testing.assert_array_equal(found, direct.transmit(CAMERA, training=TRAINING).estimate.data)
    assert not notices


@pytest.mark.parametrize(("trained", "used"), [({"bits": 5}, {"bits": 4}), ({"step": 24}, {"step": 31})])
def test_cells_that_training_did_not_meet_get_the_nearest_counts(trained, used, tmp_path):
    model = saved(tmp_path / "m", sb.train(chain(before=coder(**trained)), TRAINING))
    direct = chain(before=coder(**used)).transmit(CAMERA, training=TRAINING)
    assert chain(model, coder(**used)).transmit(CAMERA).score("psnr") > direct.score("psnr") - 0.5


def test_cells_far_from_the_saved_ones_are_noticed(tmp_path):
    model = saved(tmp_path / "m", sb.train(chain(before=coder(bits=1)), TRAINING))
    with pytest.warns(sb.SoftbitWarning, match="fits roughly"):
        chain(model, coder(bits=4)).transmit(CAMERA)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_reads_the_same(encoding, tmp_path):
    text = json.dumps(json.loads(STORED.read_text()), indent=2).replace("\n", "\r\n")
    source = GRID.with_data(GRID.data[:, ::-1])
    models = saved(STORED), saved(tmp_path / "m", text.encode(encoding))
    clean, edited = (chain(model).transmit(source).reception.signals[0].only.data for model in models)
    np.testing.assert_array_equal(edited, clean)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (b"]}}", b"", "not a trained model, or is cut short"),
        (b'{"format', b"\x80\x04\x95", "not a trained model"),
        (b'"version":1', b'"version":2', "format version 2, but this softbit reads 1"),
        (b"[3,3,3]", b"[3,-3,3]", r"damaged: streams.source\[0\].singles\[1\]"),
        (b"[3,3,3]", b"[3,NaN,3]", "damaged"),
        (b"[0,1,2]", b"[0,3,2]", "beyond the alphabet"),
        (b"-0.5,0.5", b"0.5,0.5", "rising borders"),
    ],
)
def test_a_bad_file_is_refused_with_the_config(old, new, complaint, tmp_path):
    with pytest.raises(sb.ConfigError, match=rf"bad\.json.*{complaint}"):
        chain(saved(tmp_path / "bad.json", STORED.read_bytes().replace(old, new)))


@pytest.mark.parametrize(
    ("keys", "source", "complaint"),
    [
        ({"before": coder(bits=2)}, CAMERA, "no stream 'LL2', only source"),
        ({"before": []}, GRID.blank(), "another scan"),
        ({"decoder": {"joint": True}}, GRID.blank(), "pairs only"),
    ],
)
def test_a_model_of_another_chain_is_refused(keys, source, complaint):
    with pytest.raises(sb.ConfigError, match=complaint):
        chain(saved(STORED), **keys).transmit(source)


def test_training_needs_a_model_that_trains_and_something_to_train_on():
    with pytest.raises(sb.ConfigError, match="has none"):
        sb.train(chain("ar1"), [GRID])
    with pytest.raises(sb.InputError, match="empty"):
        sb.train(chain(), [])


def test_a_test_image_in_the_training_set_is_noticed(tmp_path):
    direct = chain(before=coder(bits=2))
    with pytest.warns(sb.SoftbitWarning, match="in the training set"):
        direct.transmit(CAMERA, training=[*TRAINING, CAMERA])
    loaded = chain(saved(tmp_path / "m", sb.train(direct, [CAMERA])), coder(bits=2))
    with pytest.warns(sb.SoftbitWarning, match="in the training set"):
        loaded.transmit(CAMERA)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("copy.jpg", lambda picture: picture.convert("RGB")),
        ("copy.png", lambda picture: picture.resize((200, 200))),
        ("copy.tif", lambda picture: PIL.Image.fromarray(np.asarray(picture, np.uint16) * 257)),
    ],
)
def test_a_changed_copy_counts_as_the_same_picture(name, change, tmp_path):
    change(PIL.Image.fromarray(sample("camera").data[0])).save(tmp_path / name)
    source = sb.Source.from_config("image")
    with pytest.warns(sb.SoftbitWarning, match=f"in the training set, as {name}"):
        source.training(next(source.items()), str(tmp_path))
    with sb.collected_notices() as notices:
        source.training(sb.Item("aero", sample("aero")), str(tmp_path))
    assert not notices


@pytest.mark.slow
def test_the_command_saves_a_model_that_the_study_can_use(softbit_command):
    Path("set").mkdir()
    for name, image in zip(["in.png", "set/a.png", "set/b.png"], [CAMERA, *TRAINING], strict=True):
        PIL.Image.fromarray(image.data[0]).save(name)
    study = ["soft-2d", "--set", "source.path=in.png", "--set", "channel.esn0_db=0"]
    finished = softbit_command("train", *study, "--set", "training=set", "--out", "m.json")
    assert finished.status == 0 and "'1d-trained', from 2 training items" in finished[1]
    run = ["run", *study, "--chain", "2d-trained", "--trials", 2, "--workers", 1, "--out"]
    assert softbit_command(*run, "a", "--set", "training=set").status == 0
    assert softbit_command(*run, "b", "--set", "stages.flc.decoder.model.path=m.json").status == 0
    assert Path("a/results.csv").read_text() == Path("b/results.csv").read_text()
    assert softbit_command("train", *study, "--out", "m.json").status == 0
    Path("notes.json").write_text('{"mine": "not a model at all"}')
    assert softbit_command("train", *study, "--out", "notes.json").status == 2
    assert "mine" in Path("notes.json").read_text()
    assert softbit_command("train", *study, "--chain", "hard", "--out", "m.json").status == 2
