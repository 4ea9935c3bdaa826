import numpy as np
import pytest

from softbit import Chain, Symbols


def chain(*stages, p=0.0):
    return Chain.from_config({"stages": list(stages), "channel": {"use": "bsc", "p": p}})


def test_the_papers_equation():
    coded = chain("nce", "flc").encode(Symbols([0, 3, 2, 5, 4, 1, 1], alphabet=6)).steps[0].signal.only
    assert (coded.alphabet, list(coded.data[0])) == (12, [0, 3, 8, 5, 10, 7, 1])


@pytest.mark.parametrize("alphabet", [1, 2, 5, 6, 14])
@pytest.mark.parametrize("times", [1, 2])
def test_round_trip_and_just_the_pairs_that_occur_are_allowed(alphabet, times):
    source = Symbols(np.random.default_rng(0).integers(alphabet, size=(2, 100, 200)), alphabet=alphabet)
    result = chain(*["nce"] * times, "flc").transmit(source)
    assert np.array_equal(result.estimate.data, source.data)
    coded = result.transmission.steps[times - 1].signal.only
    seen = np.zeros_like(coded.successors)
    seen[coded.rows[:, :-1], coded.rows[:, 1:]] = True
    used = seen.any(axis=1)
    assert np.array_equal(seen[used][:, used], coded.successors[used][:, used])


def test_reordering_drops_the_table_of_pairs():
    source = Symbols.of(np.arange(12).reshape(3, 4) % 6, alphabet=6)
    assert chain("nce", "meander", "flc").encode(source).steps[1].signal.only.successors is None


def test_forbidden_pairs_survive_smoothing_and_correct_errors():
    source = Symbols(np.random.default_rng(1).integers(6, size=6400), alphabet=6)
    # So much smoothing leaves the model knowing nothing.
    code = {"use": "huffman", "decoder": {"use": "vlc_map", "model": {"use": "original", "smoothing": 1e9}}}
    result = chain("nce", code, p=0.01).transmit(source)
    packets = result.reception.signals[1].only.data.reshape(-1, 64)
    assert np.array_equal(packets[:, :-1] % 6 >= 3, packets[:, 1:] >= 6)
    assert (
        result.score("ser") < chain("nce", {"use": "huffman", "packet": 64}, p=0.01).transmit(source).score("ser") / 2
    )


@pytest.mark.parametrize("code", ["flc", "huffman"])
def test_its_redundancy_counts_in_eb_n0(code):
    source = Symbols(np.random.default_rng(0).integers(0, 4, 1000), alphabet=4)
    sent = Chain(stages=["nce", code, "repetition"], channel={"use": "awgn", "ebn0_db": 0}).encode(source)
    assert sent.channel_bits >= 9000
    assert sent.channel.esn0_db == pytest.approx(10 * np.log10(2000 / sent.channel_bits))
