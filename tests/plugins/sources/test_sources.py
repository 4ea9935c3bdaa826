import numpy as np
import pytest
import pywt
from PIL import Image as Pillow

import softbit as sb


def draw(trials=20, **config):
    return sb.Source.from_config(config).draw(sb.Randomness(0, range(trials))).data


def items(use, path, **config):
    return list(sb.Source.from_config({"use": use, "path": str(path), **config}).items())


def save(path, value=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    Pillow.fromarray(np.full((4, 4), value, np.uint8)).save(path, "PNG")


def test_memoryless_symbols_have_their_probabilities():
    symbols = draw(use="memoryless", probabilities=[0.7, 0, 0.3], length=5000)
    assert np.bincount(symbols.ravel()) / symbols.size == pytest.approx([0.7, 0, 0.3], abs=0.005)


def test_markov_symbols_have_their_transitions_and_start_stationary():
    symbols = draw(5000, use="markov", transitions=[[0.9, 0.1], [0.4, 0.6]], length=20)
    assert symbols[:, 0].mean() == pytest.approx(0.2, abs=0.02)
    assert symbols[:, 1:][symbols[:, :-1] == 1].mean() == pytest.approx(0.6, abs=0.01)


def test_gauss_markov_samples_have_their_variance_and_correlation():
    samples = draw(20_000, use="gauss_markov", correlation=0.8, variance=4, length=3)
    assert np.cov(samples.T)[0] == pytest.approx([4, 3.2, 2.56], rel=0.04)
    assert samples[:, 2].var() == pytest.approx(4, rel=0.04)


def test_a_folder_gives_its_pictures_and_a_notice_of_the_rest(tmp_path):
    folder = tmp_path / "my été [2]"
    for value, name in enumerate(["a/x.png", "b/x.png", "PHOTO.PNG", "._x.png", ".thumbs/t.png"]):
        save(folder / name, value)
    (folder / "notes.txt").write_text("hello")
    with pytest.warns(sb.SoftbitWarning, match="notes.txt"):
        assert [item.name for item in items("image", folder)] == ["PHOTO.PNG", "a/x.png", "b/x.png"]
    assert [item.name for item in items("image", folder / "*" / "x.png")] == ["a/x.png", "b/x.png"]
    assert [item.name for item in items("image", folder / "a" / "x.png")] == ["x.png"]
    with pytest.raises(sb.InputError, match="No file or folder matches"):
        items("image", folder / "*.jpg")


def test_a_training_set_that_holds_the_test_picture_draws_a_notice(tmp_path):
    source = sb.Source.from_config("image")
    (camera,) = source.items()
    Pillow.fromarray(pywt.data.camera()).save(tmp_path / "copy.png")
    with pytest.warns(sb.SoftbitWarning, match="in the training set"):
        source.training(camera, str(tmp_path))


def test_arrays_are_read_and_pickles_are_not(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(6, dtype=">i2").reshape(2, 3))
    assert items("npy", tmp_path / "a.npy")[0].stream.data.tolist() == [[[0, 1, 2], [3, 4, 5]]]
    assert items("npy", tmp_path, holds="symbols")[0].stream.alphabet == 6
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    with pytest.raises(sb.InputError, match=r"objects\.npy"):
        items("npy", tmp_path / "objects.npy")
    np.save(tmp_path / "gap.npy", [1, np.nan])
    with pytest.raises(sb.InputError, match=r"gap\.npy.*position 1"):
        items("npy", tmp_path / "gap.npy")


def test_an_array_in_its_own_training_set_is_told_of(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(6.0))
    source = sb.Source.from_config({"use": "npy", "path": tmp_path})
    with pytest.warns(sb.SoftbitWarning, match="in the training set, as a.npy"):
        source.training(next(source.items()), str(tmp_path))
    with pytest.raises(sb.ConfigError, match="applies to symbols"):
        sb.Source.from_config({"use": "npy", "path": tmp_path, "alphabet": 6})


def test_a_picture_copied_out_of_the_results_is_a_test_picture_like_any(tmp_path):
    png = sb.image_bytes(sb.Image.of([[1, 2]]))
    (tmp_path / "pictures").mkdir()
    for name in ("copy.png", "pictures/original.png"):
        (tmp_path / name).write_bytes(sb.marked_as_result(png))
    (tmp_path / "pictures/mine.png").write_bytes(png)
    with pytest.warns(sb.SoftbitWarning, match="that a run of softbit wrote"):
        assert [item.name for item in items("image", tmp_path)] == ["copy.png", "pictures/mine.png"]
