import numpy as np
import pytest

from softbit import Chain, Setup, SideReader, SideWriter, SourceModel, Symbols

TRANSITIONS = np.array([[0.9, 0.1, 0, 0], [0.02, 0.3, 0, 0.68], [1, 0, 0, 0], [0.5, 0.25, 0, 0.25]])


def markov(length):
    symbols = [0]
    for draw in np.random.default_rng(0).random(length - 1):
        symbols.append(int(np.searchsorted(TRANSITIONS[symbols[-1]].cumsum(), draw)))
    return np.array(symbols)


def learnt(stream, **keys):
    model, side = SourceModel.from_config({"use": "transmitted", **keys}), SideWriter()
    model.send_side(stream, side)
    reader = SideReader(side.to_bits())
    statistics = model.statistics(stream.layout(), Setup(side=reader))
    assert reader.remaining == 0
    return statistics, len(side)


def test_the_receiver_learns_the_transitions_from_a_few_bits():
    statistics, bits = learnt(Symbols.of(markov(20_000), alphabet=4))
    assert statistics.following[[0, 1, 3]] == pytest.approx(TRANSITIONS[[0, 1, 3]], rel=0.25, abs=1e-4)
    assert statistics.marginal[2] < 1e-5
    assert bits < 80


def test_pairs_that_a_code_rules_out_cost_nothing():
    symbols = markov(2000)
    plain, ruled = (learnt(Symbols.of(symbols, alphabet=4, successors=s)) for s in (None, TRANSITIONS > 0))
    assert np.array_equal(plain[0].following, ruled[0].following)
    assert ruled[1] < plain[1]


def test_columns_are_known_only_if_they_are_sent():
    stripes = Symbols.of(np.tile(markov(200), (20, 1)), alphabet=4)
    assert learnt(stripes, vertical=True)[0].below[1, 1] > 0.99
    statistics, _ = learnt(stripes)
    assert statistics.below[1] == pytest.approx(statistics.marginal, abs=0.15)


@pytest.mark.parametrize("side_info", ["ideal", "sent"])
def test_it_decodes_as_well_as_the_oracle_and_its_table_counts_in_the_rate(side_info):
    def run(model):
        stage = {"use": "huffman", "decoder": {"use": "vlc_map", "model": model}}
        chain = Chain.from_config({"stages": [stage], "channel": {"use": "bsc", "p": 0.02}, "side_info": side_info})
        return chain, chain.transmit(Symbols.of(markov(8000), alphabet=4))

    (chain, own), (_, oracle) = run("transmitted"), run("original")
    assert not chain.uses_oracle() and not chain.uses_training()
    assert own.score("ser") < 1.3 * oracle.score("ser")
    assert own.score("bpp") > oracle.score("bpp")
