"""A picture becomes a file, and is recovered from a damaged copy and the chain's config alone."""

from contextlib import suppress

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb

PICTURE = pywt.data.camera()[100:164, 200:280]
STAGES = ["wavelet", "quantizer", "flc", "concatenate", "convolutional"]


def link(stages=STAGES, **keys):
    return sb.Chain(stages=stages, **({"budget": {"bpp": 3}} | keys))


def channel(**config):
    return sb.Channel.from_config(config)


@pytest.fixture(scope="module")
def stream():
    return sb.encode(link(), PICTURE)


@pytest.fixture(scope="module")
def clean(stream):
    return sb.decode(link(), stream).estimate.data


def error(picture):
    return np.mean((picture[0] - PICTURE.astype(float)) ** 2)


@pytest.mark.parametrize("bpp", [1, 1.003, 2.5])
def test_the_whole_file_keeps_to_the_budget(bpp):
    assert 0.9 * bpp < 8 * len(sb.encode(link(budget={"bpp": bpp}), PICTURE)) / PICTURE.size <= bpp


def test_without_its_check_the_file_is_what_a_study_simulates():
    result = link(side_info="sent").transmit(PICTURE)
    assert np.packbits(result.transmission.wire.data).tobytes() == sb.encode(link(), PICTURE, check=False)
    assert np.array_equal(
        result.estimate.data, sb.decode(link(), sb.encode(link(), PICTURE, check=False)).estimate.data
    )


def test_the_receiver_needs_neither_budget_nor_channel_nor_the_same_decoder(stream, clean):
    other = sb.Chain(stages=[*STAGES[:-1], {"use": "convolutional", "decoder": {"use": "viterbi", "hard": True}}])
    damaged = sb.corrupt(stream, channel(use="bsc", p=0.005))
    assert damaged != stream
    assert np.array_equal(sb.decode(other, damaged).estimate.data, clean)


def test_corrupt_flips_the_share_of_bits_that_it_is_told_to():
    flipped = [sb.corrupt(bytes(50_000), channel(use="bsc", p=0.1), seed=seed) for seed in (1, 1, 2)]
    assert flipped[0] == flipped[1] != flipped[2]
    assert int.from_bytes(flipped[0]).bit_count() == pytest.approx(40_000, abs=4 * 190)
    assert sb.corrupt(b"", channel(use="bsc")) == b""


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", ["float32", "int8", "uint8"])
def test_soft_bits_of_either_sign_beat_hard_ones(stream, clean, form, sign):
    noisy = channel(use="awgn", esn0_db=0.5)
    values = np.frombuffer(sb.corrupt(stream, noisy, soft=form), form)
    values = {"float32": sign * values.astype("<f4") / 700, "int8": sign * values.astype(np.int8)}.get(
        form, values if sign > 0 else ~values.astype(np.uint8)
    )
    soft = sb.decode(link(), values.tobytes(), soft=form).estimate.data
    hard = sb.decode(link(), sb.corrupt(stream, noisy)).estimate.data
    assert error(soft) < 1.2 * error(clean) < error(hard)


def test_trailing_bytes_are_ignored(stream, clean):
    reception = sb.decode(link(), stream + b"\r\nNO CARRIER\r\n" * 50)
    assert np.array_equal(reception.estimate.data, clean) and not reception.losses


def test_a_cut_stream_gives_the_picture_so_far():
    chain = link(STAGES[:3])
    stream = sb.encode(chain, PICTURE)
    receptions = [sb.decode(chain, stream[: len(stream) * share // 4]) for share in (1, 2, 4)]
    errors = [error(reception.estimate.data) for reception in receptions]
    assert PICTURE.var() > errors[0] > errors[1] > errors[2]
    assert "missing" in receptions[0].losses[0][1] and not receptions[2].losses


@pytest.mark.parametrize("content", [b"", b"\x00", bytes(4000), b"\x89PNG" * 1000], ids=len)
def test_what_is_no_stream_is_refused(content):
    with pytest.raises(sb.StreamError, match=r"header|no softbit stream|another chain"):
        sb.decode(link(), content)


def test_another_chain_s_stream_is_refused(stream):
    with pytest.raises(sb.StreamError, match="another chain"):
        sb.decode(link([*STAGES[:2], "huffman", *STAGES[3:]]), stream)


def small(*last):
    return sb.Chain(stages=[{"use": "quantizer", "bits": 2}, *last])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("ldpc", {"use": "ldpc", "rate": 0.5}),
        ("rcpc", {"use": "rcpc", "rate": "2/3"}),
        ({"use": "rcpc", "rate": "1/2"}, {"use": "rcpc", "rate": "8/16"}),
        ("crc", {"use": "crc", "polynomial": "0x1A2EB", "initial": 0xFFFF}),
        ("convolutional", {"use": "convolutional", "constraint_lengths": 7, "puncturing": ["11", "11"]}),
    ],
    ids=str,
)
def test_two_spellings_of_a_code_give_the_same_stream(one, other):
    assert sb.encode(small("flc", one), PICTURE[:16, :16]) == sb.encode(small("flc", other), PICTURE[:16, :16])


def test_a_receiver_may_add_a_filter_and_spell_the_wavelet_its_own_way():
    sent = sb.encode(sb.Chain(stages=["wavelet", *small("flc").stages]), PICTURE)
    stages = ["median", {"use": "wavelet", "wavelet": "bior4.4"}, *small("flc").stages]
    assert error(sb.decode(sb.Chain(stages=stages), sent).estimate.data) < PICTURE.var() / 2


def test_the_tag_tells_a_model_that_sends_side_information_but_not_its_decoder():
    def chain(decoder, model):
        return small("meander", {"use": "flc", "decoder": {"use": decoder, "model": model}})

    sent = sb.encode(chain("markov_1d", "ar1"), PICTURE)
    assert not sb.decode(chain("markov_2d", "ar1"), sent).losses
    for model in ("trained", "transmitted"):
        with pytest.raises(sb.StreamError, match="another chain"):
            sb.decode(chain("markov_1d", model), sent)


def test_a_plugin_cannot_quietly_change_the_header():
    class Rival:
        @sb.hookimpl
        def softbit_header_stages(self):
            return [{"use": "crc"}]

    plugins = sb.Plugins.installed().copy()
    plugins.register(Rival(), "rival")
    with plugins.active(), pytest.raises(sb.ConfigError, match="rival and softbit each set"):
        sb.encode(small("flc"), PICTURE)


def test_a_header_goes_among_samples_at_their_power():
    values = np.random.default_rng(0).normal(0, 300, 4000)
    chain = sb.Chain(channel={"use": "awgn", "esn0_db": 10}, side_info="sent")
    result = chain.transmit(values, trials=3)
    assert np.mean(np.abs(result.transmission.wire.data) ** 2) == pytest.approx(1, abs=0.01)
    # Real values meet half of the noise.
    assert result.score("snr") == pytest.approx(13.01, abs=0.2) and not result.reception.losses


@pytest.mark.parametrize(("side", "words"), [(1 << 20, "limit"), (16_000, "claims")])
def test_an_absurd_size_is_refused(side, words):
    chain = sb.Chain(stages=[{"use": "quantizer", "bits": 2}, "flc"], side_info="sent")
    honest = sb.SideReader(sb.Chain(stages=chain.stages).encode(sb.Image.of(PICTURE)).briefing.side)
    forged = sb.SideWriter()
    forged.count(honest.count())
    forged.fixed(honest.fixed(2), 2)
    for _ in range(2):
        honest.count(9)
        forged.count(side, 9)
    forged.bits(honest.bits(honest.remaining))
    with pytest.raises(sb.StreamError, match=words):
        sb.decode(chain, np.packbits(chain.sent_header.encode(forged.to_bits())).tobytes())


def test_an_oracle_and_unreadable_soft_bits_are_refused(stream):
    with pytest.raises(sb.ConfigError, match="oracle"):
        sb.encode(link([*STAGES[:2], {"use": "flc", "decoder": {"use": "markov_1d", "model": "original"}}]), PICTURE)
    with pytest.raises(sb.InputError, match="Soft value 2"):
        sb.decode(link(), np.array([1, 1, np.nan], "<f4").tobytes(), soft="float32")


@pytest.mark.parametrize(
    "source",
    [sb.Bits([1, 0, 1]), sb.Symbols.of([[0, 4], [2, 2]], alphabet=5), sb.Symbols.of([], alphabet=2)],
    ids=repr,
)
def test_other_sources_come_back_with_their_layout(source):
    chain = sb.Chain(stages=["repetition"] if isinstance(source, sb.Bits) else ["huffman"])
    estimate = sb.decode(chain, sb.encode(chain, source)).estimate
    assert type(estimate) is type(source) and np.array_equal(estimate.data, source.data)


@given(st.floats(0, 0.5), st.floats(0, 1), st.binary(max_size=50), st.sampled_from(["flc", "huffman", "arithmetic"]))
def test_any_damage_gives_a_picture_or_a_stream_error(p, share, tail, code):
    chain = sb.Chain(stages=["wavelet", {"use": "quantizer", "step": 20}, code])
    stream = sb.corrupt(sb.encode(chain, PICTURE), channel(use="bsc", p=p))
    with suppress(sb.StreamError):
        assert sb.decode(chain, stream[: round(share * len(stream))] + tail).estimate.shape == PICTURE.shape


def test_a_real_receiver_trains_on_the_built_in_pictures_by_default():
    chain = sb.Chain(stages=[{"use": "quantizer", "bits": 3}, {"use": "flc", "decoder": "markov_1d"}])
    clean = chain.transmit(PICTURE).estimate.data.astype(int)
    assert np.abs(sb.decode(chain, sb.encode(chain, PICTURE)).estimate.data - clean).mean() < 1


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "stages",
    [
        ["dpcm", "huffman"],
        [{"use": "quantizer", "bits": 3, "kind": "lloyd_max"}, "flc"],
        [{"use": "quantizer", "step": 30}, {"use": "flc", "decoder": {"use": "markov_1d", "model": "ar1"}}],
    ],
    ids=["overflow", "levels", "alphabet"],
)
def test_a_misread_header_never_stops_a_simulation(stages):
    chain = sb.Chain(stages=stages, side_info="sent", header=[])
    sent = chain.encode(PICTURE[:8, :8])
    wire = sent.wire.take([0] * 2 * sent.side_bits).data.copy()
    for place in range(40, sent.side_bits):
        wire[place, place] ^= 1
        wire[sent.side_bits + place, place : place + 10] = 0
    estimate = chain.matched_receiver(sent).decode(sb.Bits(wire), sent.original.layout()).estimate
    lost = estimate.lost.all(axis=(1, 2))
    assert lost.any() and not lost.all() and (estimate.data[lost] == 128).all()


class Unread(sb.FECCode):
    name = "unread"
    fixed_layout = False

    def encode_stream(self, stream, context):
        context.side.flag(True)
        return stream


def test_faults_of_a_chain_with_a_sent_header_do_not_pass_for_losses():
    with pytest.raises(sb.PluginError, match="must read that"):
        sb.Chain(stages=[Unread()], side_info="sent", header=[]).transmit(sb.Bits([1, 0]))
    stages = [{"use": "quantizer", "bits": 13}, {"use": "flc", "decoder": "markov_1d"}]
    with pytest.raises(sb.ConfigError, match="coarser"):
        sb.Chain(stages=stages, side_info="sent", header=[]).transmit(PICTURE)
