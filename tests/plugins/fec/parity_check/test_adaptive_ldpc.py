import math
import warnings

import numpy as np
import pytest

import softbit as sb
from softbit import Bits, Chain, ConfigError, StreamError
from softbit.studies import Study

LINKS = ["pswic-ldpc", "avif-ldpc"]


def chain(channel=None, **keys):
    return Chain.from_config({"stages": [{"use": "adaptive_ldpc", **keys}], "channel": channel})


def bsc(p):
    return {"use": "bsc", "p": p}


def random_bits(length):
    return Bits(np.random.default_rng(0).integers(2, size=length))


def coded_length(link, length):
    context = sb.Encoding(channel=link.channel)
    return link.stages[0].forecast(sb.Signal({"source": Bits.layout_of(length)}), context).size + len(context.side)


def link(name, bpp, p):
    return Chain.from_config(dict(Study.load("link").chain(name)) | {"budget": {"bpp": bpp}, "channel": bsc(p)})


def picture(*shape):
    camera = next(sb.Source.from_config({"use": "image", "path": "sample:camera"}).items()).stream.data[0]
    grey = camera[100 : 100 + shape[0], 150 : 150 + shape[1]]
    return sb.Image.of(grey if len(shape) == 2 else np.stack([grey, grey[::-1], 255 - grey], axis=-1))


def psnr(original, estimate):
    return 10 * math.log10(255**2 / max(np.mean((original.data.astype(float) - estimate.data) ** 2), 1e-9))


@pytest.mark.parametrize("p", [0.001, 0.01, 0.05, 0.2])
def test_long_frames_arrive_at_a_rate_near_the_capacity(p):
    capacity = 1 + p * math.log2(p) + (1 - p) * math.log2(1 - p)
    result = chain(bsc(p)).transmit(random_bits(int(50_000 * capacity)), trials=8)
    assert result.score("fer") == 0
    assert capacity - 0.06 < result.transmission.steps[0].notes["rate"] < capacity


@pytest.mark.parametrize(
    "channel",
    [
        bsc(0),
        bsc(1),
        bsc(0.03),
        {"use": "bec", "p": 0.4},
        {"use": "awgn", "esn0_db": -3},
        {"use": "qam", "order": 16, "esn0_db": 9},
        {"use": "rayleigh", "esn0_db": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize("length", [300, 5000])
def test_the_rule_holds_on_any_memoryless_channel(channel, length):
    assert chain(channel).transmit(random_bits(length), trials=40).score("fer") == 0


@pytest.mark.parametrize(
    "channel",
    [
        {"use": "rayleigh", "esn0_db": 3, "block": 50},
        {"use": "packet_loss", "p": 0.1, "packet": 100},
        {"use": "gilbert_elliott"},
    ],
    ids=str,
)
def test_with_an_interleaver_the_rule_allows_for_bursts(channel):
    interleaved = Chain.from_config({"stages": ["adaptive_ldpc", "random_interleaver"], "channel": channel})
    assert interleaved.transmit(random_bits(5000), trials=100).score("fer") == 0


def test_a_users_channel_needs_no_capacity():
    class Comb(sb.Channel):
        """Erases the same places of every ten bits."""

        name = "comb"
        places: list[int]

        def transmit(self, sent, noise):
            return sb.LLRs(np.where(np.isin(np.arange(sent.size) % 10, self.places), 0, 20 - 40.0 * sent.data))

    result = Chain.from_config({"stages": ["adaptive_ldpc"], "channel": Comb(places=[1, 2, 7])}).transmit(
        random_bits(9000)
    )
    assert result.score("ber") == 0 and 0.6 < result.transmission.steps[0].notes["rate"] < 0.7


@pytest.mark.parametrize("p", [0, 0.01, 0.3])
def test_more_bits_never_take_a_shorter_frame(p):
    lengths = [coded_length(chain(bsc(p), block=4000), length) for length in range(0, 9000, 13)]
    assert (np.diff(lengths) > 0).all()


def test_a_margin_or_a_worse_design_channel_buys_safety():
    source = random_bits(20_000)

    def arrives(**keys):
        sent = chain(bsc(0.01), **keys).encode(source)
        received = sb.Channel.from_config(bsc(0.025)).transmit(sent.wire, sb.Randomness(0))
        return np.array_equal(chain().receiver(sent.briefing).decode(received).estimate.data, source.data)

    assert not arrives() and arrives(margin=0.1) and arrives(design=bsc(0.025))


def told(blocks, parity, length):
    side = sb.SideWriter()
    side.count(blocks - 1)
    side.count(parity, 14)
    return chain().receiver(sb.Briefing(side.to_bits(), Bits.layout_of(length)))


def test_the_side_information_names_a_code_of_the_ldpc_stage():
    source = random_bits(599)
    plain = Chain.from_config({"stages": [{"use": "ldpc", "rate": "3/4", "block": 400}], "channel": bsc(0.01)})
    received = plain.transmit(source, trials=5).received
    assert (told(2, 100, 599).decode(received).estimate.data == source.data).all()


@pytest.mark.parametrize(("blocks", "parity"), [(1, 0), (1, 1 << 21), (1, 200_000), (2000, 5)])
def test_side_information_that_names_no_code_is_refused(blocks, parity):
    with pytest.raises(StreamError):
        told(blocks, parity, 1000)


def test_a_hopeless_channel_gets_a_notice_and_the_lowest_rate():
    with pytest.warns(sb.SoftbitWarning, match="too noisy"):
        assert chain(bsc(0.5)).encode(random_bits(40)).wire.size == 40 * 128


def test_a_single_bit_on_a_fair_channel_gets_no_notice():
    with warnings.catch_warnings(action="error"):
        assert chain(bsc(0.1)).transmit(Bits([1]), trials=50).score("ber") == 0


def test_noise_given_by_ebn0_is_refused():
    with pytest.raises(ConfigError, match="esn0_db"):
        chain({"use": "awgn", "ebn0_db": 2}).encode(random_bits(100))


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize(("shape", "bpp", "p"), [((129, 255), 0.5, 0.01), ((70, 33, 3), 6, 0.08), ((7, 7), 60, 0.001)])
def test_a_link_decodes_from_the_stream_alone(name, shape, bpp, p):
    original = picture(*shape)
    stream = sb.encode(link(name, bpp, p), original)
    assert 8 * len(stream) <= bpp * original.pixels
    receiver = Study.load("link").chain(name)
    clean = sb.decode(receiver, stream)
    assert psnr(original, clean.estimate) > 23
    for seed in range(3):
        noisy = sb.decode(receiver, sb.corrupt(stream, sb.Channel.from_config(bsc(p)), seed=seed))
        assert np.array_equal(noisy.estimate.data, clean.estimate.data) and not noisy.losses


@pytest.mark.parametrize("name", LINKS)
def test_a_link_tells_when_the_channel_was_too_bad(name):
    sender = link(name, 1, 0.01)
    stream = sb.corrupt(sb.encode(sender, picture(128, 128)), sb.Channel.from_config(bsc(0.05)))
    reception = sb.decode(sender, stream)
    assert reception.losses and reception.estimate.shape == (128, 128)


@pytest.mark.parametrize("p", [0, 0.01])
def test_layers_that_are_cut_short_give_the_picture_so_far(p):
    sender, original = link("pswic-ldpc", 1, 0.01), picture(256, 256)
    stream = sb.corrupt(sb.encode(sender, original), sb.Channel.from_config(bsc(p)))
    scores = [psnr(original, sb.decode(sender, stream[: len(stream) * n // 3]).estimate) for n in (1, 2, 3)]
    assert 22 < scores[0] < scores[1] < scores[2]


@pytest.mark.parametrize("code", ["ldpc", "nr_ldpc"])
def test_ldpc_codes_serve_as_the_family_of_unequal_protection(code):
    rates = ["1/2", "3/5", "2/3", "7/10", "3/4", "4/5", "9/10"]
    family = [{"use": code, "rate": rate} for rate in rates]
    protection = {"use": "protection", "codes": family, "packet": 1000, "effort": 200_000}
    stages = [{"use": "wavelet", "levels": 4}, "pswic", protection]
    original = picture(160, 160)

    def run(p):
        sender = Chain.from_config({"stages": stages, "budget": {"bpp": 1}, "channel": bsc(p)})
        result = sender.transmit(original, trials=20)
        return result.score("psnr"), result.transmission.steps[-1].notes["packets"]

    (good, weak_codes), (bad, strong_codes) = run(0.002), run(0.04)
    assert max(strong_codes) < max(weak_codes)
    assert good > bad > good - 4 > 25
