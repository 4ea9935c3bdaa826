"""Ordinary slips in Python get one of softbit's own errors, with the cure."""

import numpy as np
import pytest

import softbit as sb
from softbit.plugins.channels import BinarySymmetric
from softbit.plugins.codes import Wavelet

CHAIN = sb.Chain(stages=["wavelet", {"use": "quantizer", "step": 8}, "flc"], channel={"use": "bsc", "p": 0.1})
PICTURE = np.arange(64, dtype=np.uint8).reshape(8, 8)

SLIPS = {
    r"^Chain\.stages\[0\]: Unknown key 'levles'. Did you mean 'levels'\?$": lambda: sb.Chain(
        stages=[{"use": "wavelet", "levles": 2}]
    ),
    r"^Wavelet\.levels: .* but it is -1\.$": lambda: Wavelet(levels=-1),
    "by name: .*levels": lambda: Wavelet(4),
    r"Call it .*Wavelet\(\)": lambda: sb.Chain(stages=[Wavelet]),
    "is a Channel, but a Stage goes here": lambda: sb.Chain(stages=[BinarySymmetric(p=0)]),
    "channel: Give a Channel as its name": lambda: sb.corrupt(b"abc", 0.1),
    "budget: Give a table.*bpp": lambda: sb.Chain(budget=1),
    "'p' takes a number, not true": lambda: BinarySymmetric(p=True),
    r"p: .*but it is \[0, 0\.1\]\. .*under \[sweep\]": lambda: BinarySymmetric(p=[0, 0.1]),
    "trials: .*greater than or equal to 1": lambda: CHAIN.transmit(PICTURE, trials=0),
    "trials: .*less than or equal": lambda: CHAIN.transmit(PICTURE, trials=10**9),
    "trials: At most 4,096": lambda: sb.Chain().transmit(np.zeros(1 << 20, bool), trials=10**6),
    "Each of the 3 frames is sent once": lambda: sb.Chain().transmit(sb.Bits(np.ones((3, 2))), trials=5),
    "seed: .*integer": lambda: CHAIN.transmit(PICTURE, seed=np.random.default_rng()),
    "read_image": lambda: CHAIN.transmit("photo.png"),
    r"Image\.of": lambda: CHAIN.transmit(PICTURE.astype(float)).score("psnr"),
    "not 'float64'": lambda: sb.corrupt(b"abc", {"use": "bsc", "p": 0}, soft="float64"),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_is_explained(words):
    with pytest.raises(sb.SoftbitError, match=words):
        SLIPS[words]()


def test_whole_numbers_of_any_type_give_the_same_trials():
    expected = CHAIN.transmit(PICTURE, seed=3, trials=2).estimate.data
    assert np.array_equal(CHAIN.transmit(PICTURE, seed=np.int64(3), trials=2.0).estimate.data, expected)
    assert sb.corrupt(bytes(50), {"use": "bsc", "p": 0.1}, seed=np.int64(3)) == sb.corrupt(
        bytes(50), CHAIN.channel, seed=3
    )


class Unfinished(sb.Channel):
    name = "unfinished"


class Bare(sb.Channel):
    name = "bare"

    def transmit(self, sent, noise):
        return sent.data


class Stateful(Bare):
    name = "stateful"

    def __init__(self):
        self.p = 0.1


class BareCode(sb.FECCode):
    name = "bare_code"

    def encode_stream(self, stream, context):
        return stream

    def decode_stream(self, received, plan, context):
        return received.data


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Unfinished.from_config({}), "must implement `transmit`"),
        (Stateful, "write no `__init__`"),
        (lambda: sb.Chain(channel=Bare()).transmit([0, 1]), "bare: `transmit` must return a stream"),
        (lambda: sb.Chain(stages=[BareCode()]).transmit([0, 1]), "`decode_stream` must return a stream"),
    ],
)
def test_a_slip_in_a_component_is_explained(build, words):
    with pytest.raises(sb.SoftbitError, match=words):
        build()


@pytest.mark.filterwarnings("ignore:Field name")
def test_a_name_with_a_type_is_refused():
    with pytest.raises(sb.PluginError, match="without a type"):

        class Typed(Bare):
            name: str = "typed"


class Marking(sb.Channel):
    """Marks half of all values as lost, and leaves them in place."""

    name = "marking"
    takes = (sb.Bits, sb.Samples)

    def transmit(self, sent, noise):
        return sent.with_data(sent.data, lost=noise.uniform(sent.size) < 0.5)


@pytest.mark.parametrize("source", [sb.Bits(np.ones(400, int)), sb.Samples.of(np.ones(400))], ids=repr)
def test_what_a_channel_marks_as_lost_never_reaches_the_receiver(source):
    result = sb.Chain(channel=Marking()).transmit(source)
    assert np.array_equal(result.estimate.data, ~result.received.lost) and 100 < result.received.lost.sum() < 300


@pytest.mark.parametrize(("outer", "in_vain"), [("viterbi", True), ("bcjr", False)])
def test_iterating_in_vain_is_told_of(outer, in_vain):
    codes = [{"use": "convolutional", "generators": ["7", "5"], "decoder": decoder} for decoder in (outer, "bcjr")]
    chain = sb.Chain(stages=[codes[0], "random_interleaver", codes[1]], channel="bsc", iterations=3)
    with sb.collected_notices() as notices:
        chain.transmit(np.ones(50, int))
    assert ["gains nothing" in message for message in notices] == [True] * in_vain


class Turning(sb.SourceCoder):
    """Sends real samples as complex ones, or the reverse, and decodes to what arrived."""

    name = "turning"
    takes = (sb.Samples,)
    fixed_layout = True

    def encode_stream(self, stream, context):
        return stream.with_data(stream.data.real if np.iscomplexobj(stream.data) else stream.data * (1 + 0.5j))

    def decode_stream(self, received, plan, context):
        return received


@pytest.mark.parametrize("source", [np.arange(9.0), np.arange(9) * (1 - 2j)], ids=["real", "complex"])
def test_the_squared_error_between_real_and_complex_samples(source):
    result = sb.Chain(stages=[Turning()]).transmit(source, trials=2)
    assert result.score("mse") == pytest.approx(np.mean(np.abs(result.estimate.data - source) ** 2))


def test_a_real_stream_arrives_real_beside_a_complex_one():
    chain = sb.Chain(stages=[Wavelet(levels=1), Turning(streams="H*")], channel={"use": "awgn", "esn0_db": 10})
    arrived = chain.transmit(np.arange(8.0)).reception.signals[-1]
    assert {name: stream.data.dtype.kind for name, stream in arrived.items()} == {"L1": "f", "H1": "c"}


def test_complex_samples_have_no_median():
    with pytest.raises(sb.ConfigError, match="no median"):
        sb.Chain(stages=["median"]).transmit(np.arange(8) * 1j)
