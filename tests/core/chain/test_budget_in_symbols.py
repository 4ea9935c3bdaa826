"""A budget in channel symbols is filled, however many bits an outside plugin puts into each."""

import numpy as np
import pytest
import pywt
from pydantic import Field

import softbit as sb


class Phases(sb.FECCode):
    """Phase-shift keying as a stranger might write it, which tells the chain nothing of its rate."""

    name = "phases"
    gives = sb.Samples
    bits: int = Field(description="In each symbol.")

    def encode_stream(self, stream, context):
        bits = np.pad(stream.data, ((0, 0), (0, -stream.size % self.bits)))
        labels = bits.reshape(stream.frames, -1, self.bits) @ (1 << np.arange(self.bits))
        return sb.Samples(np.exp(2j * np.pi * labels / 2**self.bits))

    def decode_stream(self, received, plan, context):
        labels = np.rint(np.angle(received.data) / (2 * np.pi) * 2**self.bits).astype(int)
        bits = (labels[..., None] >> np.arange(self.bits) & 1).reshape(received.frames, -1)
        return sb.Bits(bits[:, : plan.source.size])


@pytest.mark.parametrize(
    ("codec", "code", "bits", "ratio"),
    [
        ("jpeg2000", {"use": "ldpc", "rate": "3/4"}, 2, 1 / 8),
        ("jpeg", {"use": "repetition", "times": 3}, 3, 1 / 3),
        ("webp", {"use": "crc"}, 4, 1 / 6),
    ],
)
def test_a_plugin_that_maps_bits_to_complex_samples_fills_the_budget(codec, code, bits, ratio):
    chain = sb.Chain(
        stages=[codec, code, Phases(bits=bits)],
        channel={"use": "awgn", "esn0_db": 30},
        budget={"bandwidth_ratio": ratio},
    )
    picture = pywt.data.aero()[:192, :256]
    result = chain.transmit(picture)
    assert 0.93 * ratio < result.transmission.channel_uses / picture.size <= ratio
    assert not result.reception.losses and result.score("psnr") > 22
