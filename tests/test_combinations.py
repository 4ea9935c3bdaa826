"""Whatever fits by type runs, and over a quiet channel gives back what its source coder alone gives.

The combinations come from the registry, so a new built-in joins them by itself.
"""

import numpy as np
import pytest
import pywt

import softbit as sb
from softbit.plugins.codes import PrefixCoder
from softbit.plugins.decoders.fixed_length.base import IndexDecoder

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::softbit.SoftbitWarning")]

PICTURE = sb.Image.of(pywt.data.camera()[120:136, 240:260])
TRAINING = [sb.Image.of(pywt.data.ascent()[:48, :48])]
QUIET = {"use": "bsc", "p": 0}
AMPLE = {"bpp": 1000}

# A fixed fineness, so that what later stages cost does not change the picture.
KEYS = {
    "quantizer": {"bits": 3},
    "dpcm": {"levels": 8},
    "pswic": {"step": 8},
    "protection": {"effort": 1000},
    "prefix_code": {"words": ["1" * ones + "0" for ones in range(32)]},
    **{codec: {"quality": 30} for codec in ("jpeg", "jpeg2000", "webp", "avif", "hevc")},
    **{channel: {"p": 0} for channel in ("bsc", "bec", "packet_loss")},
    **{channel: {"esn0_db": 90} for channel in ("awgn", "qam", "rayleigh")},
    **{modem: {"design_db": 10} for modem in ("shaped_qam", "adaptive_modulation")},
    "finite_length": {"esn0_db": 90},
    "viterbi": {"error_rate": 0},
    "gilbert_elliott": {"p_good": 0, "p_bad": 0},
}
LEADING_TO = {
    sb.Image: [],
    sb.Samples: ["wavelet"],
    sb.Symbols: ["wavelet", "quantizer"],
    sb.Layers: ["wavelet", "pswic"],
    sb.Bits: ["wavelet", "quantizer", "flc"],
}
LEADING_FROM = {
    sb.Image: ["quantizer", "flc"],
    sb.Samples: ["quantizer", "flc"],
    sb.Symbols: ["flc"],
    sb.Layers: ["pack_layers"],
    sb.Bits: [],
}


def built_in(interface):
    return {e.component.name: e.component for e in sb.Registry(interface).entries if e.package == "softbit"}


# Analogue and learned stages are never transparent, and superposition needs a second layer. They have their own tests.
NOT_DIGITAL = ("analog", "base_layer", "onnx", "superposition")
MODEMS = [name for name in built_in(sb.Modem) if name not in NOT_DIGITAL]
STAGES = {name: stage for name, stage in built_in(sb.Stage).items() if name not in (*NOT_DIGITAL, *MODEMS)}
CHANNELS, DECODERS = built_in(sb.Channel), built_in(sb.SoftDecoder)
HOSTED = [
    (stage, decoder)
    for stage in STAGES
    for decoder in DECODERS
    if any(issubclass(code, DECODERS[decoder].decodes) for code in STAGES[stage].offers)
]


def made(name):
    return STAGES[name].gives or STAGES[name].takes[0]


def around(names, **keys):
    """Complete a run of stages into a chain from a picture to bits. `keys` go to the last of the run."""
    before = LEADING_TO[STAGES[names[0]].takes[0]]
    whole = [*before, *names, *LEADING_FROM[made(names[-1])]]
    stages = [{"use": name, **KEYS.get(name, {})} for name in whole]
    stages[len(before) + len(names) - 1] |= keys
    if {sb.Symbols, sb.Bits} <= set(STAGES[names[-1]].takes):  # a multiplexer, which needs symbols left over
        for stage in stages[: len(before) + len(names) - 1]:
            if STAGES[stage["use"]].gives is sb.Bits and sb.Symbols in STAGES[stage["use"]].takes:
                stage["streams"] = ["H*"]
    return stages


def hosting(stage, decoder):
    return ["crc", stage] if decoder == "list_viterbi" else [stage]


def alone(stages):
    """What the stages give up to the one that quantises, with nothing after it."""
    last = next(i for i, stage in enumerate(stages) if made(stage["use"]) not in (sb.Image, sb.Samples))
    tail = ["pack_layers"] * (made(stages[last]["use"]) is sb.Layers)
    return sb.Chain(stages=[*stages[: last + 1], *tail], budget=AMPLE).transmit(PICTURE).estimate.data


def assert_transparent(stages, channel=QUIET, **keys):
    chain = sb.Chain(stages=stages, channel=channel, budget=AMPLE, **keys)
    estimate = chain.transmit(PICTURE, trials=2, training=TRAINING).estimate
    assert np.array_equal(estimate.data, np.repeat(alone(stages), 2, axis=0)), chain


@pytest.mark.parametrize("first", STAGES)
def test_every_stage_before_every_stage_that_fits(first):
    kinds = {made(first), sb.Samples} if made(first) is sb.Image else {made(first)}
    followers = [name for name, stage in STAGES.items() if kinds & set(stage.takes)]
    assert followers
    for second in followers:
        stages = around([first, second])
        if {sb.Symbols, sb.Bits} <= set(STAGES[second].takes) and STAGES[first].takes[0] in (sb.Image, sb.Layers):
            with pytest.raises(sb.ConfigError, match="No stream of symbols"):
                assert_transparent(stages)
        else:
            assert_transparent(stages)


@pytest.mark.parametrize(("stage", "decoder"), HOSTED)
def test_every_decoder_and_model_in_every_stage_that_fits(stage, decoder):
    models = [{"model": model} for model in built_in(sb.SourceModel)]
    for model in models if "model" in DECODERS[decoder].model_fields else [{}]:
        stages = around(hosting(stage, decoder), decoder={"use": decoder, **model})
        if issubclass(STAGES[stage], PrefixCoder) and issubclass(DECODERS[decoder], IndexDecoder):
            with pytest.raises(sb.ConfigError, match="words of one length"):
                assert_transparent(stages)
        else:
            assert_transparent(stages)


@pytest.mark.parametrize("side_info", ["ideal", "sent"])
@pytest.mark.parametrize("channel", [name for name in CHANNELS if sb.Bits in CHANNELS[name].takes])
def test_every_channel_after_every_stage_that_gives_bits(channel, side_info, tmp_path):
    (tmp_path / "errors.txt").write_text("0000")
    keys = {"path": str(tmp_path / "errors.txt")} if channel == "replay" else KEYS.get(channel, {})
    for name in STAGES:
        if made(name) is sb.Bits and (name, channel) != ("adaptive_ldpc", "replay"):  # a recording has no capacity
            assert_transparent(around([name]), {"use": channel, **keys}, side_info=side_info)


@pytest.mark.parametrize("side_info", ["ideal", "sent"])
@pytest.mark.parametrize("channel", [name for name in CHANNELS if sb.Bits not in CHANNELS[name].takes])
@pytest.mark.parametrize("modem", MODEMS)
def test_every_modem_on_every_channel_of_symbols(modem, channel, side_info):
    stages = [*around(["crc"]), {"use": modem, **KEYS.get(modem, {})}]
    assert_transparent(stages, {"use": channel, "esn0_db": 90}, side_info=side_info)


@pytest.mark.parametrize(("inner", "decoder"), [pair for pair in HOSTED if STAGES[pair[0]].takes == (sb.Bits,)])
def test_every_pair_of_decoders_iterates_around_an_interleaver(inner, decoder):
    for outer, own in [("flc", "markov_2d"), ("huffman", "vlc_forward_backward"), ("convolutional", "bcjr")]:
        stages = [*around([outer], decoder=own), {"use": "concatenate"}, {"use": "random_interleaver"}]
        stages += [{"use": name} for name in hosting(inner, decoder)]
        stages[-1]["decoder"] = {"use": decoder, **KEYS.get(decoder, {})}
        assert_transparent(stages, iterations=2)


@pytest.mark.parametrize("source", [name for name in built_in(sb.Source) if name not in ("npy", "image")])
def test_every_metric_judges_every_source_that_fits(source):
    item, kind = next(sb.Source.from_config(source).items()), sb.Source.from_config(source).kind()
    stages = [{"use": name, **KEYS.get(name, {})} for name in LEADING_FROM[kind]]
    metrics = [metric() for metric in built_in(sb.Metric).values() if issubclass(kind, metric.takes)]
    quiet, noisy = (
        sb.Simulation(sb.Chain(stages=stages, channel={"use": "bsc", "p": p}), item).scores(range(2), metrics)
        for p in (0, 0.3)
    )
    assert metrics
    for metric, good, bad in zip(metrics, quiet, noisy, strict=True):
        gain = metric.finish(good.mean) - metric.finish(bad.mean)
        assert gain >= 0 if metric.higher_is_better else gain <= 0, metric
