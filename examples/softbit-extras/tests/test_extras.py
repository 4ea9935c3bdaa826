import numpy as np
import pytest
import softbit_extras
from softbit_extras.golomb import Golomb
from softbit_extras.hamming import Hamming

import softbit as sb
from softbit.testing import checks


@pytest.mark.parametrize("check", checks(*(kind() for kind in softbit_extras.softbit_components())), ids=str)
def test_conformance(check):
    check()


def test_golomb_words():
    assert [Golomb(m=3).word(n) for n in range(5)] == ["00", "010", "011", "100", "1010"]


def test_hamming_corrects_any_one_error():
    chain = sb.Chain(stages=[Hamming()])
    sent = chain.encode([1, 0, 1, 1])
    damaged = sb.Bits(sent.wire.data ^ np.eye(7, dtype=np.uint8))
    assert chain.receiver(sent.briefing).decode(damaged).estimate.data.tolist() == [[1, 0, 1, 1]] * 7
