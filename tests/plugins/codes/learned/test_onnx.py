"""The stage `onnx`, held against the closed forms of linear networks."""

import shutil
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import softbit as sb
from softbit.testing import Case, checks

f32 = np.float32
PICTURE = np.random.default_rng(0).integers(96, 160, (64, 96, 3), np.uint8)  # far from clipping
CENTRED = PICTURE / 255 - 0.5
DEVIATION = float(np.sqrt(np.mean(CENTRED**2)))
LATENT = "float[1, C, H, W] x"


def chain(stage, channel="complex_awgn", esn0_db=10, **keys):
    noise = {"use": channel, "esn0_db": esn0_db} | keys.pop("noise", {})
    return sb.Chain(stages=[stage], channel=noise, **keys)


@pytest.fixture
def linear(model):
    """Sends the pixels less 1/2, at any gain. The receiver scales a real value of power 1/2 back to their deviation."""

    def stage(gain=1.0, back=2**0.5, **keys):
        sender = model("c = Sub(x, half) y = Mul(c, gain)", half=f32(0.5), gain=f32(gain))
        receiver = model("s = Mul(x, back) y = Add(s, half)", half=f32(0.5), back=f32(back * DEVIATION))
        return {"use": "onnx", "transmitter": sender, "receiver": receiver} | keys

    return stage


@pytest.fixture
def blocks(model):
    """Models that need sides that are multiples of `size`."""

    def stage(size, **keys):
        sender = model(f"y = SpaceToDepth<blocksize = {size}>(x)")
        receiver = model(f"y = DepthToSpace<blocksize = {size}>(x)", LATENT)
        return {"use": "onnx", "transmitter": sender, "receiver": receiver} | keys

    return stage


def mse_of(error_share):
    """That share of the picture's power, and the rounding to 8 bits."""
    return (255 * DEVIATION) ** 2 * error_share + 1 / 12


@pytest.mark.parametrize("gain", [1, 1e-20, 1e20])
@pytest.mark.parametrize("esn0_db", [3, 15])
def test_a_linear_network_scores_its_closed_form_whatever_power_it_claims(linear, esn0_db, gain):
    result = chain(linear(gain), esn0_db=esn0_db, source_size="agreed").transmit(PICTURE, trials=8)
    assert result.score("mse") == pytest.approx(mse_of(10 ** (-esn0_db / 10)), rel=0.015)
    assert result.transmission.channel_uses == PICTURE.size / 2
    assert np.mean(np.abs(result.transmission.wire.data) ** 2) == pytest.approx(1, rel=1e-5)


def test_a_receiver_trained_at_unit_power_for_each_real_value(linear):
    result = chain(linear(back=1, unit_power="real")).transmit(PICTURE, trials=8)
    assert result.score("mse") == pytest.approx(mse_of(0.1), rel=0.015)


@pytest.mark.parametrize("port", ["float snr", "float[1] snr", "double[N, 1] snr", "int64[1, 1, 1, 1] snr", "int8 snr"])
@pytest.mark.parametrize("esn0_db", [0, 7])
def test_a_receiver_that_is_told_the_snr_reaches_the_mmse(model, linear, port, esn0_db):
    wiener = "db = Cast<to = 1>(snr) e = Mul(db, k) n = Exp(e) d = Add(n, one) w = Div(back, d) s = Mul(x, w)"
    weights = {"k": f32(-np.log(10) / 10), "one": f32(1), "half": f32(0.5), "back": f32(2**0.5 * DEVIATION)}
    stage = linear(receiver=model(f"{wiener} y = Add(s, half)", f"{LATENT}, {port}", **weights))
    result = chain(stage, esn0_db=esn0_db).transmit(PICTURE, trials=8)
    assert result.score("mse") == pytest.approx(mse_of(1 / (1 + 10 ** (esn0_db / 10))), rel=0.015)
    mistaken = chain(stage | {"snr_db": 100}, esn0_db=esn0_db).transmit(PICTURE, trials=8)
    assert mistaken.score("mse") == pytest.approx(mse_of(10 ** (-esn0_db / 10)), rel=0.015)


def test_a_transmitter_is_told_the_snr_of_the_channel(model):
    sender = model("y = Add(x, snr)", "float[1, 3, H, W] x, float[1] snr")
    stage = {"use": "onnx", "transmitter": sender, "receiver": model()}
    pixel = np.array([[[255, 0, 0]]], np.uint8)
    first = chain(stage, esn0_db=4).encode(pixel).wire.data[0, 0]
    assert first.real / first.imag == pytest.approx(5 / 4)
    with pytest.raises(sb.ConfigError, match=r"takes the SNR\. Give the channel an `esn0_db`"):
        sb.Chain(stages=[stage]).encode(pixel)


@pytest.mark.parametrize(("port", "esn0_db", "told"), [("float[N]", 4, 4), ("int16", -3, -3), ("uint8[1]", -3, 0)])
def test_the_snr_may_be_the_first_input_and_saturates_its_type(model, port, esn0_db, told):
    sender = model("db = Cast<to = 1>(snr) y = Add(x, db)", f"{port} snr, float[1, 3, H, W] x")
    stage = {"use": "onnx", "transmitter": sender, "receiver": model()}
    first = chain(stage, esn0_db=esn0_db).encode(np.array([[[255, 0, 0]]], np.uint8)).wire.data[0, 0]
    assert first.imag / first.real == pytest.approx(told / (told + 1))


@pytest.mark.parametrize("end", ["transmitter", "receiver"])
def test_a_channel_left_inside_a_model_draws_a_notice(model, linear, end):
    with pytest.warns(sb.SoftbitWarning, match=r"random numbers \(RandomNormalLike\)"):
        chain(linear(**{end: model("n = RandomNormalLike(x) y = Add(x, n)")})).encode(PICTURE)


def test_a_receiver_that_gives_0_to_255_draws_a_notice(model, linear):
    with pytest.warns(sb.SoftbitWarning, match=r"around 12\d .* not 0\.\.255"):
        chain(linear(receiver=model("y = Add(x, grey)", grey=f32(127.5)))).encode(PICTURE)


def test_a_fade_is_divided_out(linear):
    result = chain(linear(), "fading", 20, noise={"k_factor": 10}).transmit(PICTURE, trials=4)
    variance = result.received.noise_variance.mean()
    assert variance > 0.011 and result.score("mse") == pytest.approx(mse_of(variance), rel=0.03)


@pytest.mark.parametrize("channel", ["awgn", "complex_awgn"])
def test_gaussian_channels_agree(linear, channel):
    assert chain(linear(), channel).transmit(PICTURE, trials=8).score("mse") == pytest.approx(mse_of(0.1), rel=0.015)


def test_a_header_may_share_the_channel(linear):
    result = chain(linear(), side_info="sent").transmit(PICTURE, trials=8)
    assert result.score("mse") == pytest.approx(mse_of(0.1), rel=0.02)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow], max_examples=25)
@given(st.integers(1, 20), st.integers(1, 20), st.sampled_from([1, 2, 8]), st.booleans(), st.booleans())
def test_padding_is_found_counted_and_cut_off(blocks, height, width, size, grey, deep):
    picture = np.random.default_rng(height).integers(1, 256, (height, width, 3)[: 3 - grey]).astype(np.uint8)
    picture = picture * np.uint16(257) if deep else picture
    result = sb.Chain(stages=[blocks(size)], source_size="agreed").transmit(picture)
    padded = np.pad(np.atleast_3d(picture), [(0, -height % size), (0, -width % size), (0, 0)], mode="edge")
    symbols, peak = -(-padded[..., 0].size * 3 // 2), np.iinfo(picture.dtype).max
    assert result.transmission.channel_uses == symbols
    gain = np.sqrt(symbols / (np.square(padded / peak).sum() * (3 if grey else 1)))
    assert result.estimate.data.dtype == picture.dtype
    assert np.abs(result.estimate.data[0] - np.minimum(picture * gain, peak)).max() < 0.52


def test_a_multiple_that_is_no_power_of_two_is_given(blocks):
    with pytest.raises(sb.ConfigError, match="`multiple` sets any other"):
        chain(blocks(7)).encode(PICTURE[:5, :5])
    assert chain(blocks(7, multiple=7)).encode(PICTURE[:5, :9]).steps[0].notes == {"padded_shape": (7, 14)}


def test_a_model_of_one_size_takes_smaller_pictures_only(model):
    stage = {"use": "onnx", "transmitter": model(inputs="float[N, 3, 8, 8] x"), "receiver": model()}
    assert chain(stage).encode(PICTURE[:5, :8]).wire.size == 96
    with pytest.raises(sb.ConfigError, match=r"\(1, 3, 64, 96\), but .* \(N, 3, 8, 8\). Export"):
        chain(stage).encode(PICTURE)


FAULTS = [
    ("transmitter", {"inputs": "float[1, H, W, 3] x, float a, float b"}, "one input, or two with the SNR"),
    ("transmitter", {"inputs": "float[1, 1, H, W] x"}, r"picture of shape \(1, 3, H, W\), but .* \(1, 1, H, W\)"),
    ("transmitter", {"inputs": "float[N, H, W, 3] x"}, r"shape \(1, 3, H, W\), .* colours come last"),
    ("transmitter", {"inputs": "uint8[1, 3, H, W] x", "body": "y = Cast<to = 1>(x)"}, "must be float32"),
    ("transmitter", {"inputs": "float[1, 3, H, W] x, float[4] snr"}, "one number, the SNR in dB"),
    ("transmitter", {"body": "y = Abs(x) z = Neg(x)", "outputs": "float[] y, float[] z"}, "must give one tensor"),
    ("transmitter", {"body": "n = Neg(x) y = Sqrt(n)"}, "gives NaN or infinity, where finite numbers are expected"),
    ("transmitter", {"body": "y = Mystery(x)"}, "not an ONNX model that onnxruntime can run.*Mystery"),
    ("receiver", {"body": "n = Neg(x) y = Log(n)"}, "gives NaN or infinity"),
    ("receiver", {"body": "y = Transpose<perm = [0, 2, 3, 1]>(x)"}, r"\(1, 3, 64, 96\), but .* \(1, 64, 96, 3\)"),
    (
        "receiver",
        {"inputs": "float[1, 16, H, W] x"},
        r"fails on a tensor of shape \(1, 3, 64, 96\); .* \(1, 16, H, W\)",
    ),
]


@pytest.mark.parametrize(("end", "graph", "message"), FAULTS)
def test_a_wrong_model_is_told_what_was_expected(model, end, graph, message, capfd):
    with pytest.raises(sb.ConfigError, match=message):
        chain({"use": "onnx", "transmitter": model(), "receiver": model(), end: model(**graph)}).transmit(PICTURE)
    assert capfd.readouterr().err == ""


def test_a_shape_cannot_carry_information(model):
    sender = model("f = Reshape(x, flat) m = Greater(f, t) y = Compress(f, m)", flat=np.array([-1]), t=f32(0))
    receiver = model("y = Reshape(x, shape)", "float[K] x", shape=np.array([1, 3, 2, 2]))
    picture = np.arange(12, dtype=np.uint8).reshape(2, 2, 3)
    with pytest.raises(sb.ConfigError, match=r"\(11,\) for this picture, but \(12,\)"):
        chain({"use": "onnx", "transmitter": sender, "receiver": receiver}).encode(picture)


def test_a_receiver_that_gives_nan_for_some_noise_loses_that_picture(model):
    stage = {"use": "onnx", "transmitter": model(), "receiver": model("y = Sqrt(x)")}
    with pytest.warns(sb.SoftbitWarning, match="gives NaN"):
        result = chain(stage, esn0_db=3).transmit(PICTURE[:2, :2], trials=20)
    lost = result.estimate.lost.all(axis=(1, 2, 3))
    assert np.array_equal(lost, (result.received.data.view(f32) < 0).any(axis=1)) and 0 < lost.sum() < 20
    assert (result.estimate.data[lost] == 128).all()


@pytest.mark.parametrize(("content", "message"), [(b"PK\3\4", "a checkpoint: export"), (b"\7location", "not an ONNX")])
def test_another_kind_of_file_is_named(model, tmp_path, content, message):
    (tmp_path / "model.pt").write_bytes(content)
    with pytest.raises(sb.ConfigError, match=message):
        chain({"use": "onnx", "transmitter": model(), "receiver": str(tmp_path / "model.pt")})


def test_weights_in_a_data_file_travel_and_count_as_content(model, tmp_path):
    def saved(folder, weight):
        (tmp_path / folder).mkdir()
        path = model("y = Mul(x, w)", path=tmp_path / folder / "r.onnx", data="r.data", w=np.full(1, weight, f32))
        return sb.Chain(stages=[{"use": "onnx", "transmitter": model(), "receiver": path}])

    first, same, other = saved("a", 0.5), saved("b", 0.5), saved("c", 0.25)
    assert (tmp_path / "a/r.onnx").read_bytes() == (tmp_path / "c/r.onnx").read_bytes()
    assert first.config(by_content=True) == same.config(by_content=True) != other.config(by_content=True)

    (tmp_path / "b/r.data").unlink()
    with pytest.raises(sb.ConfigError, match=r"Cannot read the weights .*r\.data"):
        sb.Chain.from_config(same.config())

    job, expected = cloudpickle.dumps((first, PICTURE)), first.transmit(PICTURE).score("mse")
    shutil.rmtree(tmp_path)
    worker = "import pickle, sys; c, p = pickle.load(sys.stdin.buffer); print(c.transmit(p).score('mse'))"
    assert float(subprocess.run([sys.executable, "-c", worker], input=job, capture_output=True).stdout) == expected


def test_without_the_extra_the_message_says_what_to_install(model, monkeypatch, softbit_command):
    path = model()
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(sb.ConfigError, match="pip install onnxruntime"):
        chain({"use": "onnx", "transmitter": path, "receiver": path})
    assert "unit_power" in softbit_command("describe", "onnx").out


def test_the_symbols_are_the_values_in_pairs_and_a_file_of_them_decodes(model, linear):
    """The models are the user's, so this order and scale are all that softbit adds to the format."""
    pixels = np.array([[[1, 3, 5], [2, 4, 6]]], np.uint8)
    sent = chain({"use": "onnx", "transmitter": model(), "receiver": model()}).encode(pixels)
    assert np.allclose(sent.wire.data, np.array([1 + 2j, 3 + 4j, 5 + 6j]) * np.sqrt(3 / 91))
    link = sb.Chain(stages=[linear()])
    assert np.array_equal(sb.decode(link, sb.encode(link, PICTURE)).estimate.data[0], PICTURE)


def test_conformance(blocks):
    for check in checks(Case(sb.Stage.from_config(blocks(2)))):
        check()
