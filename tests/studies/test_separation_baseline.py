from fractions import Fraction

import numpy as np
import PIL.Image
import pytest
import pywt

import softbit as sb
from softbit.studies import Study

KODAK_SYMBOLS = 768 * 512 * 3 // 6


def pairs(esn0_db):
    """Return each pair's chain, and its information bits per symbol."""
    study = Study.load("separation-baseline", {"channel.esn0_db": esn0_db})
    chains = {name: study.chain(name) for name in study.chain_names if name != "capacity"}
    return {name: (c, float(Fraction(c.stages[1].rate)) * np.log2(c.channel.order)) for name, c in chains.items()}


def test_each_pair_is_what_its_name_says():
    for name, (chain, _) in pairs(0).items():
        modulation = "qpsk" if chain.channel.order == 4 else f"{chain.channel.order}qam"
        assert name == f"{modulation}-{chain.stages[1].rate}"


def test_the_envelope_follows_the_cliffs_under_the_bound(tmp_path):
    grey = pywt.data.camera()[100:196, 200:296]
    PIL.Image.fromarray(np.dstack([grey, grey.T, grey // 2])).save(tmp_path / "a.png")
    members = ["qpsk-1/2", "64qam-2/3"]
    keys = {"source.path": str(tmp_path), "channel.esn0_db": [3, 16], "envelopes.envelope.chains": members, "trials": 3}
    study = Study.load("separation-baseline", keys, chains=["capacity", "envelope"])
    results = study.run(workers=1)
    for point, best in enumerate(members):
        for metric in ("psnr", "ssim", "ms_ssim"):
            bound, envelope, member = (
                results.cell(c, metric, point).estimate.value for c in ("capacity", "envelope", best)
            )
            assert bound > envelope == member
        for curve in ("capacity", best):
            assert 0.95 / 6 < results.cell(curve, None, point).estimate.value <= 1 / 6
    flat = np.mean((np.dstack([grey, grey.T, grey // 2]) - 128.0) ** 2)
    assert results.cell("64qam-2/3", "psnr", 0).estimate.value == pytest.approx(10 * np.log10(255**2 / flat))


def test_the_bound_is_the_codec_at_the_gaussian_capacity():
    picture = sb.Image.of(np.zeros((512, 768, 3), np.uint8))
    for esn0_db, bits in ((0, 1), (20, np.log2(101))):
        chain = Study.load("separation-baseline", {"channel.esn0_db": esn0_db}).chain("capacity")
        assert chain.budget.limit(picture, chain.channel) == int(KODAK_SYMBOLS * bits)
    faded = Study.load("separation-baseline", ["channel.use=rayleigh", "channel.fading=rayleigh"])
    assert faded.chain("capacity").channel.fading == faded.chain("qpsk-1/2").channel.name == "rayleigh"


@pytest.mark.slow
@pytest.mark.parametrize("esn0_db", range(21))
def test_some_pair_carries_most_of_the_capacity(esn0_db):
    """At 6 dB for each doubling of the rate, 84% of it costs 1.5 dB. Low rates have a gentler slope."""
    wanted = (0.82 if esn0_db < 6 else 0.845) * np.log2(1 + 10 ** (esn0_db / 10))
    chain, bits = min((pair for pair in pairs(esn0_db).values() if pair[1] >= wanted), key=lambda pair: pair[1])
    link = sb.Chain(stages=chain.stages[1:], channel=chain.channel)
    assert link.transmit(sb.Randomness(esn0_db).bits(int(KODAK_SYMBOLS * bits))[0]).score("ber") == 0


@pytest.mark.parametrize("outage", [0.1, 0.5, None])
def test_the_outage_bound_loses_just_the_frames_whose_gain_cannot_carry_its_rate(outage):
    bound = sb.Channel.from_config(
        {"use": "shannon", "esn0_db": 3, "fading": "rayleigh", "block": "frame", "outage": outage}
    )
    faded = sb.Channel.from_config({"use": "rayleigh", "esn0_db": 150, "block": "frame", "equalizer": "none"})
    frames, snr, rate = 4000, 10**0.3, bound.capacity()
    lost = bound.carry(sb.Bits(np.ones((frames, 3), np.uint8)), sb.Randomness(1, range(frames))).lost
    gains = faded.carry(sb.Samples(np.ones((frames, 3), np.complex64)), sb.Randomness(1, range(frames))).data
    np.testing.assert_array_equal(lost, np.log2(1 + snr * np.abs(gains) ** 2) < rate)
    assert lost.mean() == pytest.approx(outage or 1 - np.exp(-(2**rate - 1) / snr), abs=0.025)
    rates = np.linspace(0.01, 3, 3000)
    assert outage or rate == pytest.approx(rates[np.argmax(rates**0.25 * np.exp(-(2**rates - 1) / snr))], abs=0.002)
