import numpy as np
import pytest
import pywt

import softbit as sb
from softbit.plugins.fec import expected_mse

PICTURE = pywt.data.camera()[64:192, 160:288]
RCPC = [{"use": "rcpc", "rate": rate, "decoder": "list_viterbi"} for rate in ("8/9", "8/10", "8/11", "8/12", "8/16")]


def link(p=0.01, bpp=1, wavelet="9/7", **keys):
    protection = {"use": "protection", "codes": RCPC, "packet": 200, "effort": 1 << 18} | keys
    stages = [{"use": "wavelet", "wavelet": wavelet}, "pswic", protection]
    return sb.Chain(stages=stages, channel={"use": "bsc", "p": p}, budget={"bpp": bpp})


def notes(chain):
    return chain.encode(PICTURE).steps[-1].notes


def decibels(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.parametrize("side_info", ["ideal", "sent"])
@pytest.mark.parametrize("bpp", [0.11, 0.5, 2])
def test_it_fills_the_budget(bpp, side_info):
    sent = link(bpp=bpp).model_copy(update={"side_info": side_info}).encode(PICTURE)
    assert bpp * PICTURE.size - 100 < sent.channel_bits <= bpp * PICTURE.size


def test_unequal_protection_gives_early_layers_stronger_codes_and_gains_by_it():
    equal, unequal = notes(link(equal=True)), notes(link())
    assert len(set(equal["codes"]) - {-1}) == 1
    used = unequal["codes"][unequal["codes"] >= 0]
    assert used[0] > used[-1] and unequal["expected_distortion"] < equal["expected_distortion"]


def test_the_design_channel_alone_decides_the_stream():
    designed = link(p=0.03, design={"use": "bsc", "p": 0.001}).encode(PICTURE)
    assert np.array_equal(designed.wire.data, link(p=0.001).encode(PICTURE).wire.data)
    assert designed.steps[-1].notes["lengths"].sum() > notes(link(p=0.03))["lengths"].sum()


def test_the_discard_rules_hold_for_the_loss_of_each_packet():
    chain = link(p=0, codes=[["crc"]])
    sent = chain.encode(PICTURE)
    parents, chosen = sent.steps[-2].signal.only.parents, sent.steps[-1].notes
    ends = chosen["header_bits"] + np.cumsum(chosen["lengths"])
    starts = ends - chosen["lengths"]
    packets = np.arange(-(-chosen["header_bits"] // 200), chosen["packets"][0])
    damaged = sb.Bits(sent.wire.data ^ (np.arange(sent.wire.size) == 216 * packets[:, None]))
    reception = chain.matched_receiver(sent).decode(damaged)
    for packet, kept in zip(packets, reception.signals[-2].only.lengths, strict=True):
        expected = np.where(starts < 200 * (packet + 1), np.clip(200 * packet, starts, ends), ends) - starts
        for layer, parent in enumerate(parents):
            expected[layer] *= parent < 0 or expected[parent] == chosen["lengths"][parent]
        assert kept.tolist() == expected.tolist()
    assert len(reception.losses) == len(packets) and f"1 of {packets[-1] + 1} packets" in reception.losses[0][1]


@pytest.mark.parametrize("on_failure", ["erase", "stop"])
def test_the_prediction_agrees_with_simulation_where_losses_matter(on_failure):
    """One code is too weak and the other too dear, so the last layers are sent at a risk."""
    chain = link(p=0.0003, codes=[["crc"], {"use": "repetition"}], on_failure=on_failure, effort=1 << 22, wavelet="db4")
    result = chain.transmit(PICTURE, trials=300)
    sent = result.transmission
    clean = np.mean((chain.matched_receiver(sent).decode(sent.wire).estimate.data - PICTURE.astype(float)) ** 2)
    assert decibels(result.score("mse") / clean) > 0.4
    assert abs(decibels(result.score("mse") / expected_mse(chain, sent))) < 0.1


def test_decoding_past_errors_beats_stopping_on_a_worse_channel():
    design = {"use": "bsc", "p": 0.01}
    past, stop = (
        link(0.025, design=design, on_failure=rule).transmit(PICTURE, trials=30) for rule in ("erase", "stop")
    )
    assert past.score("psnr") > stop.score("psnr") + 0.5


def test_ldpc_codes_serve_as_the_family():
    codes = [{"use": "ldpc", "rate": rate} for rate in ("9/10", "3/4", "1/2")]
    result = link(codes=codes, packet=1000, effort=1 << 16).transmit(PICTURE, trials=4)
    assert 0 not in result.transmission.steps[-1].notes["packets"]
    assert result.score("psnr") > link(p=0, bpp=0.5).transmit(PICTURE).score("psnr")


class Planes(sb.SourceCoder):
    """Another layered source: the bit planes of numbers below 16, uncoded and with no curve."""

    name = "test_planes"
    takes = (sb.Symbols,)
    gives = sb.Layers

    def encode_stream(self, stream, context):
        planes = stream.data >> np.arange(3, -1, -1)[:, None] & 1
        return sb.Layers(planes.ravel(), parents=[-1, 0, 1, 2], lengths=[stream.size] * 4)

    def decode_stream(self, received, plan, context):
        planes = np.zeros((received.frames, 4 * plan.source.size), int)
        for frame, count in enumerate(received.lengths.sum(axis=1)):
            planes[frame, :count] = received.data[frame, :count]
        return plan.source.with_data([8, 4, 2, 1] @ planes.reshape(received.frames, 4, -1))


def test_any_layered_source_is_served():
    numbers = sb.Symbols.of(np.arange(1000) % 16, alphabet=16)
    chain = sb.Chain(stages=[Planes(), link().stages[-1]], channel=link().channel, budget={"bpp": 4})
    estimate = chain.transmit(numbers).estimate.data
    assert np.array_equal(estimate >> 2, numbers.data >> 2) and not (estimate & 1).any()


def test_faults_are_named():
    with pytest.raises(sb.ConfigError, match="budget"):
        sb.Chain(stages=["pswic", "protection"]).encode(PICTURE)
    with pytest.raises(ValueError, match="Code 0"):
        link(codes=["adaptive_ldpc"])
    with pytest.raises(sb.ConfigError, match="no stage `protection`"):
        expected_mse(chain := sb.Chain(stages=["pswic", "pack_layers"]), chain.encode(PICTURE))
    with pytest.warns(sb.SoftbitWarning, match="even the best code"):
        link(p=0.2).encode(PICTURE)


def test_it_cannot_design_for_a_noise_that_depends_on_its_own_rates():
    by_eb_n0 = {"channel": sb.Channel.from_config({"use": "awgn", "ebn0_db": 3})}
    with pytest.raises(sb.ConfigError, match=r"protection: .* Give `esn0_db`"):
        link().model_copy(update=by_eb_n0).encode(PICTURE)
    assert not link(design={"use": "bsc", "p": 0.01}).model_copy(update=by_eb_n0).encode(PICTURE).designed_for_channel


@pytest.mark.parametrize("channel", [{"use": "packet_loss", "p": 0.05, "packet": 256}, "gilbert_elliott"], ids=str)
def test_the_design_goes_through_an_interleaver_that_follows(channel):
    def psnr(*later):
        stages = [*link(codes=[["crc"], *RCPC]).stages, *later]
        return sb.Chain(stages=stages, channel=channel, budget={"bpp": 1}).transmit(PICTURE, trials=16).score("psnr")

    assert psnr("random_interleaver") > psnr() + 3


def test_later_stages_that_cannot_be_simulated_are_told_of():
    chain = sb.Chain(stages=[*link().stages, "adaptive_ldpc"], channel="bsc", budget={"bpp": 1})
    with pytest.warns(sb.SoftbitWarning, match="as if adaptive_ldpc did not follow"):
        chain.encode(PICTURE)


@pytest.mark.parametrize("coder", [["huffman", "concatenate", "adaptive_ldpc"], None], ids=["ldpc", "protection"])
def test_a_design_follows_a_channel_that_changed_behind_its_config(coder):
    class Unsteady(sb.Channel):
        name = "unsteady"

        def transmit(self, sent, noise):
            return sb.Bits(sent.data ^ (noise.uniform(sent.size) < p), error_rate=p)

    stages = ["wavelet", {"use": "quantizer", "step": 30}, *coder] if coder else link().stages
    rates = []
    for p in (0.001, 0.03):  # noqa: B007
        rates.append(sb.Chain(stages=stages, channel=Unsteady(), budget={"bpp": 2}).encode(PICTURE).rate)
    assert rates[0] > 1.1 * rates[1]


@pytest.mark.slow
def test_a_code_that_cannot_see_its_errors_gets_a_notice_and_its_losses_are_predicted():
    stages = ["wavelet", "pswic", {"use": "protection", "codes": [["rcpc"]]}]
    chain = sb.Chain(stages=stages, channel={"use": "packet_loss", "p": 0.05}, budget={"bpp": 2})
    with pytest.warns(sb.SoftbitWarning, match="cannot tell that it decoded a packet wrongly"):
        result = chain.transmit(PICTURE, trials=3000)
    assert abs(decibels(result.score("mse") / expected_mse(chain, result.transmission))) < 0.3


@pytest.mark.parametrize("stage", ["protection", "tiered_protection"])
def test_what_was_decoded_can_be_encoded_again_to_count_the_errors(stage):
    design = [{"use": "bsc", "p": p} for p in (0.001, 0.05)]
    tiers = sb.Chain.from_config(dict(link()) | {"stages": ["wavelet", "pswic", {"use": stage, "design": design}]})
    chain = link() if stage == "protection" else tiers
    sent = sb.encode(chain, PICTURE)
    arrived = sb.corrupt(sent, {"use": "bsc", "p": 0.001})
    errors = (int.from_bytes(sent) ^ int.from_bytes(arrived)).bit_count()
    assert errors > 5 and sb.decode(chain, arrived).notes[0].startswith(f"Corrected {errors} errors in 16,")
