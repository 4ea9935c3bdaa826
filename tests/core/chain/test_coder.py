"""Every stage on plain arrays."""

import copy
import itertools
import multiprocessing.reduction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb

RANDOM = np.random.default_rng(0)
BITS, SYMBOLS = RANDOM.integers(0, 2, (3, 120)), RANDOM.choice(4, (3, 120), p=[0.5, 0.25, 0.15, 0.1])
K3 = {"use": "convolutional", "generators": ["7", "5"]}
STAGES = [
    entry.component
    for entry in sb.Plugins.installed().entries
    if entry.package == "softbit"
    and issubclass(entry.component, sb.Stage)
    and {sb.Bits, sb.Symbols} & set(entry.component.takes)
]
KEYS = {"prefix_code": {"words": ["0", "10", "110", "111"]}}
CHANNELS = {sb.Bits: {"use": "bsc", "p": 0.01}, sb.Samples: {"use": "complex_awgn", "esn0_db": 10}}


def as_llrs(bits):
    return 4 - 8.0 * np.asarray(bits)


@pytest.mark.parametrize("stage", STAGES, ids=lambda stage: stage.name)
def test_every_built_in_stage_of_bits_or_symbols_makes_a_round_trip(stage):
    design = None if stage.fixed_layout else CHANNELS.get(stage.gives)
    coder = sb.Coder({"use": stage.name, **KEYS.get(stage.name, {})}, channel=design)
    batch = SYMBOLS if stage.takes[0] is sb.Symbols else BITS
    coded = coder.encode(batch)
    assert np.array_equal(coder.decode(coded, length=120), batch)
    if stage.gives is sb.Bits:
        assert np.array_equal(coder.decode([as_llrs(row) for row in coded], length=120), batch)
    single = coder.encode(batch[1])  # a second call may take a shorter way than the first
    assert np.array_equal(single, coded[1]) and single.shape == (coder.length(120),)
    assert np.array_equal(coder.decode(single, length=120), batch[1])


def test_the_registry_holds_stages_of_each_sort():
    assert {"huffman", "multiplexed", "turbo", "modulation"} <= {stage.name for stage in STAGES}


def test_a_list_of_stages_is_their_composition():
    stages = ["crc", sb.Stage.from_config(K3), {"use": "random_interleaver", "seed": 3}]
    coder, stepwise = sb.Coder(stages), BITS
    for stage in stages:
        stepwise = sb.Coder(stage).encode(stepwise)
    assert np.array_equal(coder.encode(BITS), stepwise)
    stepwise[:, :5] ^= 1
    assert np.array_equal(coder.decode(stepwise), BITS)
    assert np.array_equal(sb.Coder([]).decode(as_llrs(BITS)), BITS)


def test_symbols_cross_a_modem_and_a_channel():
    coder = sb.Coder(["flc", K3, {"use": "modulation", "order": 16}], alphabet=4)
    received = sb.Channel.from_config({"use": "complex_awgn", "esn0_db": 13})(coder.encode(SYMBOLS), seed=1)
    assert np.array_equal(coder.decode(received, length=120, noise_variance=0.05), SYMBOLS)


def test_each_frame_may_have_its_own_noise():
    coder, received = sb.Coder({"use": "modulation", "scheme": "psk", "order": 2}), np.full((2, 3), 0.5 + 0j)
    llrs = coder.decode(received, soft=True, noise_variance=[[1], [4]])
    assert np.abs(llrs) == pytest.approx(4 * 0.5 / np.array([[1] * 3, [4] * 3]), rel=1e-4)
    for variance in ([1, 4], -1, np.nan, "loud"):
        with pytest.raises(sb.InputError, match=r"shape \(2, 1\) or \(2, 3\)"):
            coder.decode(received, noise_variance=variance)


PARITY = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]], np.uint8)


class Hamming(sb.FECCode):
    """A stranger's code, with the two methods that a code must have."""

    name = "strangers_hamming"

    def encode_stream(self, stream, context):
        if stream.size % 4:
            raise sb.InputError("It takes whole blocks of 4 bits.")
        data = stream.data.reshape(stream.frames, stream.size // 4, 4)
        return sb.Bits(np.concatenate([data, data @ PARITY % 2], axis=2).reshape(stream.frames, stream.size // 4 * 7))

    def decode_stream(self, received, plan, context):
        words = received.data.reshape(received.frames, -1, 7)
        syndromes = (words[..., :4] @ PARITY + words[..., 4:]) % 2
        return sb.Bits((words[..., :4] ^ (syndromes[..., None, :] == PARITY).all(axis=-1)).reshape(received.frames, -1))


class Nearest(sb.SoftDecoder):
    """A stranger's decoder, which weighs every word of a codebook."""

    name = "strangers_nearest"
    decodes = (sb.Codebook,)

    def decode(self, llrs, plan, prior=None, feedback=False):
        bits = plan.code.words >> np.arange(plan.code.fixed_length)[::-1, None] & 1
        weights = np.exp(-llrs.data.reshape(llrs.frames, -1, len(bits)) @ bits)
        return sb.Decoded(sb.Posteriors(weights / weights.sum(axis=-1, keepdims=True)))


class EvenWeight(sb.SourceCoder):
    """A stranger's code of three symbols, which has no decoder but a soft one."""

    name = "strangers_even_weight"
    takes, gives, offers, fixed_layout = (sb.Symbols,), sb.Bits, (sb.Codebook,), True
    decoder: sb.SoftDecoder = Nearest()

    def encode_stream(self, stream, context):
        return sb.Bits(np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1]])[stream.data].reshape(stream.frames, 3 * stream.size))

    def plan_stream(self, layout, side):
        return sb.StreamPlan(
            layout, sb.Bits.layout_of(3 * layout.size), sb.Codebook.from_strings(["000", "011", "101"])
        )


def test_a_stranger_s_hard_decoder_takes_bits_and_llrs():
    coder = sb.Coder(Hamming())
    damaged = coder.encode([1, 0, 1, 1]) ^ np.eye(7, dtype=np.uint8)
    for received in (damaged, as_llrs(damaged)):
        assert coder.decode(received).tolist() == [[1, 0, 1, 1]] * 7
    assert np.sign(coder.decode(damaged[0], soft=True)).tolist() == [-1, 1, -1, -1]
    assert (coder.length(8), coder.rate(8), coder.description(8)) == (14, 4 / 7, None)
    with pytest.raises(sb.InputError, match="one of 4 gives 7, and one of 8 gives 14"):
        coder.decode([0] * 9)


def test_a_stranger_s_soft_decoder_weighs_the_llrs():
    coder, llrs = sb.Coder(EvenWeight(), alphabet=3), np.array([0.5, 2.0, -3.0])
    assert coder.encode([2, 1]).tolist() == [1, 0, 1, 0, 1, 1] and coder.decode(llrs).tolist() == [2]
    weights = np.exp([0, 1, 2.5])
    assert coder.decode(llrs, soft=True)[0] == pytest.approx(weights / weights.sum())


@pytest.mark.parametrize("kind", [bool, "u1", "i1", ">i2", "u8", "i8", "f2", "f4", ">f4", "f8", np.longdouble])
def test_any_type_and_order_of_array_gives_the_same(kind):
    coder = sb.Coder(K3)
    coded = coder.encode(BITS.astype(np.uint8))
    received = (as_llrs(coded) if np.dtype(kind).kind == "f" else coded).astype(kind)
    for arranged in (np.array, np.asfortranarray, np.ndarray.tolist, lambda rows: np.repeat(rows, 2, 1)[:, ::2], tuple):
        again, message = coder.encode(arranged(BITS.astype(kind))), coder.decode(arranged(received))
        assert np.array_equal(again, coded) and np.array_equal(message, BITS)
        assert again.dtype == message.dtype == np.uint8


@pytest.mark.parametrize("stages", [[], ["packets"], [K3], ["huffman"]], ids=str)
def test_arrays_that_come_back_are_the_caller_s_own(stages):
    coder, message = sb.Coder(stages), BITS[0].astype(np.uint8)
    coded = coder.encode(message)
    llrs = as_llrs(coded).astype(np.float32)
    for received in (coded, llrs):
        coder.decode(received)[:] = 0
        assert np.array_equal(coder.decode(received), BITS[0])
    coded[:] = llrs[:] = 0
    assert np.array_equal(message, BITS[0])


def test_empty_messages_and_batches():
    coder = sb.Coder("repetition")
    assert coder.encode([]).shape == coder.decode([]).shape == (0,)
    assert coder.encode(np.zeros((0, 2))).shape == (0, 6) and coder.decode(np.zeros((0, 6))).shape == (0, 2)


@given(st.sampled_from([K3, "crc", "repetition", ["crc", K3]]), st.integers(1, 300))
def test_the_message_s_length_follows_from_the_coded_one(stages, length):
    message = np.arange(length) % 3 == 0
    assert np.array_equal(sb.Coder(stages).decode(sb.Coder(stages).encode(message)), message)


def test_a_wrong_length_gives_the_right_one():
    coder = sb.Coder("convolutional")
    for received in (np.full(211, 2.0), np.zeros((2, 211), int)):
        with pytest.raises(sb.InputError, match="100 values is coded as 212, but 211"):
            coder.decode(received, length=100)
        with pytest.raises(sb.InputError, match="one of 99 gives 210, and one of 100 gives 212"):
            coder.decode(received)
    with pytest.raises(sb.InputError, match=r"several lengths, up to 200, .* length="):
        sb.Coder({"use": "turbo", "n": 200}).decode(np.full(200, 2.0))


def test_soft_output_is_the_posterior():
    coder, messages = sb.Coder(K3 | {"decoder": "bcjr"}), np.array(list(itertools.product((0, 1), repeat=5)))
    llrs = np.random.default_rng(1).normal(size=14)
    weights = np.exp(-(coder.encode(messages) @ llrs))
    assert coder.decode(llrs, soft=True) == pytest.approx(np.log(weights @ (1 - messages) / (weights @ messages)), 1e-3)


def test_losses_name_the_frame_and_mark_its_packet():
    coder = sb.Coder({"use": "crc", "packet": 60})
    coded = coder.encode(BITS)
    coded[2, 80] ^= 1
    values, lost, losses = coder.decode(coded, losses=True)
    assert np.array_equal(lost, np.outer([0, 0, 1], np.arange(120) >= 60)) and np.array_equal(
        values[~lost], BITS[~lost]
    )
    assert losses == ((2, "1 of 2 packets failed their check."),)
    assert coder.decode(coded[0], losses=True).lost.tolist() == [False] * 120
    assert not coder.decode(coded, soft=True)[lost].any()


def test_descriptions_are_those_of_the_words_that_are_sent():
    assert (sb.Coder("turbo").length(6144), sb.Coder("repetition").rate(5)) == (3 * 6144 + 12, 1 / 3)
    assert sb.Coder(["crc", K3, "random_interleaver"]).description(9).states == 4
    assert sb.Coder({"use": "ldpc", "matrix": "wimax-576-1/2"}).description(288).matrix.shape == (288, 576)
    coder = sb.Coder("huffman")
    coded = coder.encode([0, 0, 0, 1, 2])
    assert coder.description().lengths.tolist() == [1, 2, 2] and coder.rate(5) == 5 / len(coded) == 5 / 7


def test_side_information_goes_from_one_coder_to_another():
    sender, receiver, batch = sb.Coder("huffman"), sb.Coder("huffman"), [[0, 0, 0, 1, 2], [0, 1, 2, 3, 3]]
    coded = sender.encode(batch)
    assert [len(row) for row in coded] == [7, 10]
    assert receiver.decode(coded, side=sender.side).tolist() == batch
    assert receiver.decode([coded[1]] * 3, side=sender.side[1]).tolist() == [batch[1]] * 3
    with pytest.raises(sb.InputError, match="needs side information"):
        receiver.decode(coded)
    with pytest.raises(sb.InputError, match="for 2 frames, but 1"):
        sender.decode(coded[0])
    with pytest.raises(sb.InputError, match="coded as 7, but 6"):
        sender.decode([coded[0][1:], coded[1]])


def test_frames_with_the_same_side_information_keep_their_places():
    coder, batch = sb.Coder(["huffman", "crc"]), SYMBOLS[[0, 1, 0, 1]]
    coded = coder.encode(batch)
    coded[2][0] ^= 1
    values, lost, losses = coder.decode(coded, losses=True)
    assert {frame for frame, _ in losses} == {2} and lost.any(axis=1).tolist() == [False, False, True, False]
    assert np.array_equal(values[[0, 1, 3]], batch[[0, 1, 3]])


def test_grids_keep_their_shape():
    coder, grids = sb.Coder(["meander", "flc"], alphabet=4), SYMBOLS.reshape(3, 10, 12)
    coded = coder.encode(grids)
    assert np.array_equal(coder.decode(coded), grids) and np.array_equal(coder.decode(coded[1]), grids[1])
    assert np.array_equal(coder.decode(coder.encode(SYMBOLS)), SYMBOLS)


def test_samples_and_pictures_come_back_within_half_a_step():
    coder = sb.Coder([{"use": "quantizer", "step": 8}, "flc"])
    for message in (20.0 * SYMBOLS, 20.0 * SYMBOLS[0], (50 * SYMBOLS).astype(np.uint8)):
        assert np.abs(coder.decode(coder.encode(message)) - message.astype(float)).max() <= 4


@pytest.mark.parametrize("frames", [1, 5, 33])
@pytest.mark.parametrize("odd", [1.5, 0, 3e9, 1e300, -np.inf])
@pytest.mark.parametrize("stage", ["convolutional", "turbo", {"use": "turbo", "rate": "1/5"}], ids=str)
def test_a_decoder_s_shortcut_decides_as_the_whole_receiver_does(stage, odd, frames):
    coder, random = sb.Coder(stage), np.random.default_rng(frames)
    llrs = random.normal(0, 5, (frames, coder.length(500))) + as_llrs(coder.encode(random.integers(2, size=500)))
    llrs[-1, -3] = odd
    assert np.array_equal(coder.decode(llrs, length=500), coder.decode(llrs, length=500, losses=True).values)
    llrs[-1, -1] = np.nan
    with pytest.raises(sb.InputError, match=f"frame {frames - 1} holds nan"):
        coder.decode(llrs, length=500)


def test_a_used_coder_can_go_to_another_process():
    coder = sb.Coder("convolutional")
    llrs = as_llrs(coder.encode(BITS[0]))
    assert np.array_equal(coder.decode(llrs), BITS[0]) and multiprocessing.reduction.ForkingPickler.dumps(coder)
    assert np.array_equal(copy.deepcopy(coder).decode(llrs), BITS[0])


def test_hard_bits_in_floats_draw_a_notice():
    coder = sb.Coder("convolutional")
    with pytest.warns(sb.SoftbitWarning, match="pass them as integers"):
        coder.decode(coder.encode(BITS[0]).astype(float))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda coder: coder.encode([0, 2]), "holds 2 at position 1"),
        (lambda coder: coder.encode([0, 0.5]), "holds 0.5"),
        (lambda coder: coder.encode([1j]), "not complex"),
        (lambda coder: coder.encode("0101"), "list of numbers"),
        (lambda coder: coder.encode(b"a"), "unpackbits"),
        (lambda coder: coder.encode([[0], [0, 1]]), "same length"),
        (lambda coder: coder.encode(np.zeros((2, 2, 2))), r"\(frames, length\)"),
        (lambda coder: coder.decode([3, -1, 2]), "LLRs as floats"),
        (lambda coder: coder.decode(np.ma.masked_less([2.0, 3.0, -9.0], 0)), "the LLR 0"),
        (lambda coder: coder.decode([2.0] * 3, noise_variance=1), "for samples"),
        (lambda coder: coder.decode(np.ones(3), length=[1]), "whole number"),
        (lambda coder: coder.decode([1] * 3, side="all"), "`side` takes"),
        (lambda coder: coder.length(-1), "whole number"),
        (lambda coder: coder.description(), "Give it"),
        (lambda _: sb.Coder("flc").encode([1 << 40]), "from 0 to 2,147,483,646"),
        (lambda _: sb.Coder("flc", alphabet=4).encode([4]), "from 0 to 3"),
        (lambda _: sb.Coder("flc", alphabet=2.5), "whole number"),
        (lambda _: sb.Coder("flc", alphabet=4).decode([1, 0], soft=True), "gives probabilities"),
        (lambda _: sb.Coder("crc", alphabet=4), "stages that take symbols"),
        (lambda _: sb.Coder("convolutional", generators=["7", "5"]), "key of a stage"),
        (lambda _: sb.Coder("crc", side_info="sent"), "no header"),
        (lambda _: sb.Coder("pack_layers"), "takes Layers"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(sb.SoftbitError, match=cause):
        call(sb.Coder("repetition"))


def test_a_channel_is_called_on_arrays():
    channel, zeros = sb.Channel.from_config({"use": "awgn", "ebn0_db": 3}), np.zeros((20, 1000), bool)
    llrs, mean = channel(zeros, seed=1, rate=1 / 2), 4 * 10**0.3 / 2
    assert (llrs.mean(), llrs.var()) == pytest.approx((mean, 2 * mean), rel=0.04)
    assert np.array_equal(channel(zeros[0].tolist(), seed=1, rate=1 / 2), llrs[0])
    assert not np.array_equal(channel(zeros[0], rate=1), channel(zeros[0], rate=1))
    with pytest.raises(sb.ConfigError, match="rate=1/2"):
        channel(zeros)
    with pytest.raises(sb.InputError, match="same length"):
        channel([[0], [0, 1]], rate=1)


def test_a_receiver_reports_the_part_of_a_frame_that_is_missing():
    receiver = sb.Chain(stages=["convolutional"]).receiver_for(sb.Bits.layout_of(100))
    reception = receiver.decode(sb.LLRs(as_llrs(sb.Coder("convolutional").encode(BITS[0, :100]))[:50]))
    assert receiver.length == 212 and reception.losses == ((0, "the last 162 bits of the stream are missing"),)
    assert reception.estimate.lost.tolist() == [[False] * 25 + [True] * 75]
    assert np.array_equal(reception.estimate.data[0, :25], BITS[0, :25])


def test_thirty_repetitions_are_refused_before_they_fill_the_memory(softbit_command, tmp_path, monkeypatch):
    stage = type(sb.Stage.from_config("repetition"))

    def guarded(self, stream, context, encode=stage.encode_stream):
        assert stream.data.nbytes < 1 << 25
        return encode(self, stream, context)

    monkeypatch.setattr(stage, "encode_stream", guarded)
    study = f'source = {{ use = "bits", length = 100 }}\nchannel = "bsc"\nchains.long.stages = {["repetition"] * 30}'
    (tmp_path / "long.toml").write_text(study)
    status, _, error = softbit_command("run", "long.toml", "--out", "out", "--workers", 1)
    assert status != 0 and "2.1e+16 bits of one frame, past the limit" in error
    with pytest.raises(sb.ConfigError, match="past the limit"):
        sb.Coder(["repetition"] * 30).encode(BITS)
