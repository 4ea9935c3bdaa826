import heapq
import itertools

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.codes import Huffman
from softbit.plugins.codes.lossless.error_events import EventModel, event_cost
from softbit.plugins.codes.lossless.spelling import event_model, read_spelling
from softbit.studies import Study


def code_of(stream, **keys):
    coder, side = Huffman(**keys), sb.SideWriter()
    coder.design(stream, side)
    return coder.codebook(stream.layout(), sb.SideReader(side.to_bits()))


def strings(code):
    return {int(s): f"{w:0{n}b}" for s, w, n in zip(code.symbols, code.words, code.lengths, strict=True)}


def textbook_huffman(weights):
    heap = [(weight, {symbol: ""}) for symbol, weight in enumerate(weights)]
    heapq.heapify(heap)
    while len(heap) > 1:
        (light, zeros), (heavy, ones) = heapq.heappop(heap), heapq.heappop(heap)
        merged = {s: "0" + w for s, w in zeros.items()} | {s: "1" + w for s, w in ones.items()}
        heapq.heappush(heap, (light + heavy, merged))
    return heap[0][1]


@given(size=st.integers(3, 30), seed=st.integers(0, 999))
def test_the_tree_spelling_is_that_of_huffmans_algorithm(size, seed):
    weights = np.random.default_rng(seed).random(size) ** 3 + 1e-4
    code = code_of(sb.Symbols([0], alphabet=size), probabilities=weights.tolist(), spelling="tree")
    assert strings(code) == textbook_huffman(weights)


def test_a_fitted_tree_reaches_the_receiver():
    counts = [41, 3, 17, 9, 100, 1]
    stream = sb.Symbols(np.repeat(np.arange(6), counts), alphabet=6)
    assert strings(code_of(stream, spelling="tree")) == textbook_huffman(counts)


@given(values=st.lists(st.integers(0, 6), min_size=1, max_size=60), limit=st.sampled_from([3, 32]))
def test_every_spelling_is_a_prefix_code_of_the_same_lengths_and_is_forecast_exactly(values, limit):
    stream = sb.Symbols(values, alphabet=7)
    canonical = code_of(stream, max_length=limit)
    for spelling in ("tree", "resilient"):
        code = code_of(stream, spelling=spelling, max_length=limit)
        assert (code.lengths == canonical.lengths).all() and (code.symbols == canonical.symbols).all()
        assert not any(b.startswith(a) for a, b in itertools.permutations(strings(code).values(), 2))
    real, forecast, coder = sb.Encoding(), sb.Encoding(), Huffman(spelling="resilient", max_length=limit)
    signal = sb.Signal({"a": stream})
    assert coder.encode(signal, real).size == coder.forecast(signal, forecast).size
    assert len(real.side) == len(forecast.side)


def enumerated_cost(words, model):
    """Walk all pairs of sequences as strings, always extending the shorter."""
    values = model.levels + 1j * model.slip

    def walk(one, other, steps):
        (bits, last, _, _), (ahead, *_) = one, other
        if steps == model.steps or (steps and len(bits) == len(ahead) and last == other[1]):
            distance = sum(a != b for a, b in zip(bits, ahead, strict=False))
            return one[2] * other[2] * model.bhattacharyya**distance * abs(one[3] - other[3]) ** 2
        total = 0.0
        for w, word in enumerate(words):
            longer = (bits + word, w, one[2] * model.roots[last, w], one[3] + values[w])
            total += walk(*((other, longer) if len(longer[0]) > len(ahead) else (longer, other)), steps + 1)
        return total

    return sum(share * walk(("", u, 1.0, 0), ("", u, 1.0, 0), 0) for u, share in enumerate(model.start))


@pytest.mark.parametrize("words", [["0", "10", "110", "111"], ["01", "1", "000", "001"], ["00", "11", "010", "1001"]])
def test_the_cost_is_the_sum_over_all_error_events(words):
    rng, code = np.random.default_rng(1), sb.Codebook.from_strings(words)
    model = EventModel(rng.dirichlet([1] * 4), rng.dirichlet([1] * 4, 4) ** 0.5, rng.normal(size=4), 1.5, 0.2, 6)
    assert event_cost(code.words, code.lengths, model, np.inf) == pytest.approx(enumerated_cost(words, model))


def test_the_search_finds_the_cheapest_of_all_spellings_of_a_small_code():
    walk = np.cumsum(np.random.default_rng(2).normal(size=4000))
    stream = sb.Symbols(np.digitize(walk[3:] - walk[:-3], [-2.5, -1, 0.6, 2]), alphabet=5)
    found = code_of(stream, spelling="resilient")
    model, costs = event_model(stream, found.symbols), []
    for words in itertools.product(*(range(1 << n) for n in found.lengths)):
        spelt = [f"{w:0{n}b}" for w, n in zip(words, found.lengths, strict=True)]
        if not any(b.startswith(a) for a, b in itertools.permutations(spelt, 2)):
            costs.append(event_cost(np.array(words), found.lengths, model, np.inf))
    assert event_cost(found.words, found.lengths, model, np.inf) == pytest.approx(min(costs))
    assert max(costs) > 1.5 * min(costs)


def test_resilient_words_gain_under_map_decoding_at_the_same_rate():
    picture = sb.Image.of(pywt.data.aero()[::4, ::4])
    study = Study.load("vlc-map", {"channel.p": 0.01}, chains=["bc-nce", "bc-nce-resilient"])
    plain, resilient = (study.chain(name).transmit(picture, trials=8) for name in study.chain_names)
    assert resilient.transmission.wire.size == plain.transmission.wire.size
    assert resilient.score("snr") > plain.score("snr") + 1


@pytest.mark.parametrize(
    ("lengths", "bits", "complaint"),
    [([1, 2, 32], [0] * 99, "no Huffman code"), ([1, 2, 2], [0, 1, 1], "no prefix code"), ([1, 2, 2], [0], "too soon")],
)
def test_a_damaged_spelling_is_refused(lengths, bits, complaint):
    with pytest.raises(sb.StreamError, match=complaint):
        read_spelling(np.array(lengths), sb.SideReader(bits))
