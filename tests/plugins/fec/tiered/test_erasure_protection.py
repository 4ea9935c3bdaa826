"""The erasure code, the law of arrivals, and layers spread over packets."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.fec import expected_mse
from softbit.plugins.fec.tiered.erasure_code import values_at
from softbit.plugins.fec.tiered.priority_encoding import arrivals

PICTURE = pywt.data.camera()[64:192, 160:288]


def times(a, b):
    product = 0
    while b:
        product, a, b = product ^ a * (b & 1), min(a << 1, a << 1 ^ 0x1100B), b >> 1
    return product


def horner(coefficients, x):
    value = 0
    for coefficient in coefficients:
        value = times(value, x) ^ coefficient
    return value


@given(st.data(), st.sampled_from([3, 40, 300, 65535]))
def test_any_k_values_of_a_polynomial_give_all_others(data, last):
    known = data.draw(st.lists(st.integers(0, last), min_size=1, max_size=20, unique=True))
    wanted = data.draw(st.lists(st.integers(0, last), max_size=10))
    coefficients = data.draw(st.lists(st.integers(0, 65535), min_size=len(known), max_size=len(known)))
    values = np.array([[horner(coefficients, x)] for x in known], np.uint16)
    found = values_at(np.array(wanted, int), np.array(known), values)
    assert found.ravel().tolist() == [horner(coefficients, x) for x in wanted]


@pytest.mark.parametrize(("loss", "burst"), [(0, None), (0.3, None), (0.2, 4), (0.5, 1), (1, None)])
def test_arrivals_are_those_of_every_pattern_of_losses(loss, burst):
    stay = loss if burst is None else 1 - 1 / burst
    after = [loss if burst is None else loss / (1 - loss) / burst, stay]
    expected = np.zeros(8)
    for lost in product((0, 1), repeat=7):
        steps = [after[a] if b else 1 - after[a] for a, b in pairwise(lost)]
        expected[7 - sum(lost)] += (loss if lost[0] else 1 - loss) * np.prod(steps)
    assert arrivals(7, loss, burst) == pytest.approx(expected, abs=1e-12)


def link(packet, channel, bpp=1, **keys):
    stages = ["wavelet", "pswic", {"use": "erasure_protection", "packet": packet} | keys]
    return sb.Chain(stages=stages, channel={"use": "packet_loss", "packet": packet} | channel, budget={"bpp": bpp})


def test_every_set_of_as_many_packets_gives_the_same_picture():
    design = [{"use": "packet_loss", "packet": 2600, "p": p} for p in (0.01, 0.5)]
    sent = (chain := link(2600, {}, design=design)).encode(PICTURE)
    needs, errors = sent.steps[-1].notes["needs"], []
    for count in range(7):
        lost = np.array([~np.isin(range(6), kept) for kept in combinations(range(6), count)]).repeat(2600, axis=1)
        pictures = chain.matched_receiver(sent).decode(sb.Bits(sent.wire.data * ~lost, lost=lost)).estimate.data
        assert (pictures == pictures[0]).all()
        errors.append(np.mean((pictures[0] - PICTURE.astype(float)) ** 2))
    assert len(needs) > 1 and errors == sorted(errors, reverse=True)
    assert [count for count in range(1, 7) if errors[count] < errors[count - 1]] == needs


@pytest.mark.parametrize("burst", [None, 5])
def test_the_prediction_agrees_with_simulation(burst):
    result = (chain := link(512, {"p": 0.3, "burst": burst}, objective="mse")).transmit(PICTURE, trials=300)
    errors = np.mean((result.reception.estimate.data - PICTURE.astype(float)) ** 2, axis=(1, 2))
    assert errors.max() > errors.min()
    assert expected_mse(chain, result.transmission) == pytest.approx(errors.mean(), rel=0.25)


def test_bursts_get_stronger_codes():
    def needs(burst):
        return link(512, {"p": 0.2, "burst": burst}).encode(PICTURE).steps[-1].notes["needs"]

    assert needs(8)[0] < needs(None)[0]
