"""The decoders of variable-length codes, against enumeration and against slow twins."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softbit import (
    Bits,
    Chain,
    Codebook,
    ConfigError,
    LLRs,
    Posteriors,
    Setup,
    SoftDecoder,
    SourceModel,
    Statistics,
    StreamPlan,
    Symbols,
)
from softbit.plugins.codes.lossless.prefix import PrefixCoder

APPROXIMATIONS = [
    {"use": "bc_amap"},
    {"use": "bc_amap", "ending": "fitting"},
    {"use": "bc_amap", "survivors": "count"},
    {"use": "sc_amap"},
    {"use": "sc_amap", "ending": "fitting"},
    {"use": "msc_amap"},
]
EXACT, SUMS = {"use": "vlc_map"}, {"use": "vlc_forward_backward"}
every_decoder = pytest.mark.parametrize("decoder", [EXACT, SUMS, *APPROXIMATIONS], ids=lambda d: "-".join(d.values()))

CODES = [
    ["0", "10", "11"],
    ["110", "0", "111", "10"],
    ["00", "01", "10", "110", "111"],
    ["1", "001", "0001"],  # incomplete, and with a gap in its lengths
    ["00", "01", "11"],
]


class Known(SourceModel):
    name = "known"

    first: tuple[float, ...]
    following: tuple[tuple[float, ...], ...]

    def statistics(self, layout, setup):
        return Statistics(np.array(self.first), np.array(self.following))


@dataclass
class Packet:
    words: list
    first: np.ndarray
    following: np.ndarray
    count: int
    llrs: np.ndarray

    @classmethod
    def random(cls, seed, count=None):
        rng = np.random.default_rng(seed)
        words = CODES[rng.integers(len(CODES))]
        count = count or int(rng.integers(1, 6))
        bits = np.array([int(bit) for s in rng.integers(len(words), size=count) for bit in words[s]])
        llrs = (1 - 2 * bits + rng.normal(size=len(bits))) * rng.choice([0.3, 2, 12])
        table = rng.dirichlet(np.full(len(words), 0.7), len(words) + 1)
        return cls(words, table[-1], table[:-1], count, llrs.astype(np.float32).astype(float))

    def decode(self, decoder, successors=None, **options):
        decoder = SoftDecoder.from_config(decoder | {"model": Known(first=self.first, following=self.following)})
        layout = Symbols.layout_of(self.count, alphabet=len(self.words), successors=successors)
        plan = StreamPlan(layout, Bits.layout_of(len(self.llrs)), Codebook.from_strings(self.words))
        return decoder.decode(LLRs(self.llrs), replace(plan, prepared=decoder.prepare(plan, Setup())), **options)

    def spelt(self, symbols):
        return [int(bit) for symbol in symbols for bit in self.words[symbol]]

    def log_probability(self, symbols):
        """ln P(symbols, the bits received so far), as the paper sums it."""
        bits = np.array(self.spelt(symbols))
        with np.errstate(divide="ignore"):
            source = np.log([self.first[symbols[0]], *(self.following[pair] for pair in itertools.pairwise(symbols))])
        return source.sum() - np.logaddexp(0, (2 * bits - 1) * self.llrs[: len(bits)]).sum()

    def valid(self):
        sequences = itertools.product(range(len(self.words)), repeat=self.count)
        return [s for s in sequences if sum(len(self.words[symbol]) for symbol in s) == len(self.llrs)]

    def survivors(self, key, credit=0.0, viable=lambda path: True):
        """Extend paths word by word, keeping the best of each key. Keys sort in the order of their extension."""

        @functools.cache
        def score(path):
            return self.log_probability(path) + credit * len(self.spelt(path))

        kept, waiting = [], {(): ()}
        while waiting:
            kept.append(path := waiting.pop(min(waiting)))
            for longer in ((*path, symbol) for symbol in range(len(self.words))):
                if len(self.spelt(longer)) <= len(self.llrs) and viable(longer):
                    waiting[key(longer)] = max(waiting.get(key(longer), longer), longer, key=score)
        return sorted(kept[1:], key=score, reverse=True)


def found(decoded):
    estimate = decoded.estimate
    return tuple(estimate.data[0] if estimate.lost is None else estimate.data[~estimate.lost])


seeds = st.integers(0, 1 << 30)


@given(seeds)
def test_exact_map_equals_enumeration(seed):
    packet = Packet.random(seed)
    assert found(packet.decode(EXACT)) == max(packet.valid(), key=packet.log_probability)


@settings(max_examples=20)
@given(seeds)
def test_exact_map_equals_the_search_of_every_state_on_longer_packets(seed):
    packet = Packet.random(seed, 9)
    paths = packet.survivors(lambda p: (len(p), len(packet.spelt(p)), p[-1]), viable=lambda p: len(p) <= 9)
    best = next(p for p in paths if (len(p), len(packet.spelt(p))) == (9, len(packet.llrs)))
    assert packet.log_probability(found(packet.decode(EXACT))) == pytest.approx(packet.log_probability(best))


def test_no_approximation_beats_exact_map_and_each_sometimes_falls_short():
    short = np.zeros(len(APPROXIMATIONS), bool)
    for seed in range(60):
        packet = Packet.random(seed, 16)
        best = found(packet.decode(EXACT))
        assert (len(best), len(packet.spelt(best))) == (16, len(packet.llrs))
        for i, decoder in enumerate(APPROXIMATIONS):
            path = found(packet.decode(decoder))
            short[i] |= path != best
            if (len(path), len(packet.spelt(path))) == (16, len(packet.llrs)):
                assert packet.log_probability(path) <= packet.log_probability(best) + 1e-9
    assert short.all()


@pytest.mark.parametrize("ending", ["likeliest", "fitting"])
@given(seeds)
def test_bc_amap_keeps_a_path_for_each_bit_and_last_symbol(ending, seed):
    packet = Packet.random(seed, 7)
    paths = packet.survivors(lambda path: (len(packet.spelt(path)), path[-1]))
    ends = [path for path in paths if len(packet.spelt(path)) == len(packet.llrs)]
    best = min(ends, key=lambda path: ending == "fitting" and len(path) != 7)
    assert found(packet.decode({"use": "bc_amap", "ending": ending})) == best[:7]


@given(seeds)
def test_the_variant_keeps_a_path_for_each_bit_and_count(seed):
    packet = Packet.random(seed, 7)
    lengths = [len(word) for word in packet.words]

    def viable(path):
        return (
            min(lengths) * (7 - len(path))
            <= len(packet.llrs) - len(packet.spelt(path))
            <= max(lengths) * (7 - len(path))
        )

    paths = packet.survivors(lambda path: (len(packet.spelt(path)), len(path)), viable=viable)
    assert found(packet.decode({"use": "bc_amap", "survivors": "count"})) == max(
        paths, key=lambda p: len(packet.spelt(p))
    )


@pytest.mark.parametrize(("use", "credit"), [("sc_amap", 0), ("msc_amap", math.log(2))])
@given(seeds, st.sampled_from(["likeliest", "fitting"]))
def test_sc_amap_keeps_a_path_for_each_count_and_last_symbol(use, credit, seed, ending):
    packet = Packet.random(seed, 7)
    paths = packet.survivors(lambda path: (len(path), path[-1]), credit, lambda path: len(path) <= 7)
    best = max(paths, key=lambda p: (len(p), ending == "fitting" and len(packet.spelt(p)) == len(packet.llrs)))
    assert found(packet.decode({"use": use, "ending": ending})) == best


@given(seeds, st.booleans())
def test_posteriors_and_extrinsic_values_equal_enumeration(seed, with_prior):
    packet = Packet.random(seed)
    shape = (packet.count, len(packet.words))
    prior = np.random.default_rng(seed).uniform(0.01, 1, shape) if with_prior else np.ones(shape)
    symbols, bits = np.zeros(shape), np.zeros((len(packet.llrs), 2))
    for sequence in packet.valid():
        weight = math.exp(packet.log_probability(sequence)) * prior[range(packet.count), sequence].prod()
        symbols[range(packet.count), sequence] += weight
        bits[range(len(bits)), packet.spelt(sequence)] += weight
    decoded = packet.decode(SUMS, prior=Posteriors.of(prior) if with_prior else None, feedback=True)
    assert decoded.estimate.data[0] == pytest.approx(symbols / symbols.sum(axis=1, keepdims=True), abs=1e-6)
    with np.errstate(divide="ignore"):
        extrinsic = np.log(bits[:, 0]) - np.log(bits[:, 1]) - packet.llrs
    assert decoded.feedback.data[0] == pytest.approx(extrinsic.clip(-100, 100), abs=1e-4)
    if with_prior:
        without = symbols / prior
        assert decoded.extrinsic.data[0] == pytest.approx(without / without.sum(axis=1, keepdims=True), abs=1e-6)


@settings(max_examples=15)
@given(seeds)
def test_posteriors_of_a_long_packet_equal_sums_taken_in_logarithms(seed):
    packet = Packet.random(seed, 40)
    size, bits = len(packet.words), len(packet.llrs)
    with np.errstate(divide="ignore"):
        steps = np.log(np.vstack([packet.following, packet.first]))
    signs = [1 - 2 * np.array(packet.spelt([w])) for w in range(size)]
    branches = [
        (n, w, n + len(sign), sign @ packet.llrs[n : n + len(sign)] / 2)
        for n in range(bits)
        for w, sign in enumerate(signs)
        if n + len(sign) <= bits
    ]
    before, after = np.full((2, bits + 1, 41, size + 1), -np.inf)
    before[0, 0, size] = after[bits, 40] = 0
    for n, w, m, channel in branches:
        before[m, 1:, w] = np.logaddexp.reduce(before[n, :-1] + steps[:, w], axis=1) + channel
    for n, w, m, channel in reversed(branches):
        after[n, :-1] = np.logaddexp(after[n, :-1], after[m, 1:, w, None] + steps[:, w] + channel)
    expected = np.exp(np.logaddexp.reduce(before + after)[1:, :size] - after[0, 0, size])
    assert packet.decode(SUMS).estimate.data[0] == pytest.approx(expected, abs=1e-6)


def test_words_of_one_symbol_share_its_probability():
    code = replace(Codebook.from_strings(["00", "01", "10", "111"]), symbols=np.array([0, 0, 2, 7]))
    decoder = SoftDecoder.from_config(SUMS | {"model": Known(first=(0.3, 0.5, 0.2), following=np.full((3, 3), 1 / 3))})
    plan = StreamPlan(Symbols.layout_of(1, alphabet=3), Bits.layout_of(2), code)
    decoded = decoder.decode(LLRs([0.0, 0.0]), replace(plan, prepared=decoder.prepare(plan, Setup())))
    assert decoded.estimate.data[0, 0] == pytest.approx([0.6, 0, 0.4])


@pytest.mark.parametrize("decoder", [EXACT, *APPROXIMATIONS])
def test_forbidden_pairs_are_never_decoded(decoder):
    for seed in range(10):
        packet = Packet.random(seed, 12)
        path = found(packet.decode(decoder, successors=~np.eye(len(packet.words), dtype=bool)))
        assert all(a != b for a, b in itertools.pairwise(path))


def test_confident_llrs_that_contradict_the_length_still_give_the_only_sequence():
    packet = Packet(["0", "11"], np.full(2, 0.5), np.full((2, 2), 0.5), 40, np.full(80, 1e9))
    assert found(packet.decode(EXACT)) == (1,) * 40
    assert packet.decode(SUMS).estimate.data[0, :, 1] == pytest.approx(1)


@every_decoder
@pytest.mark.parametrize("bits", [0, 2, 50])
def test_a_packet_that_no_sequence_fits_gives_the_right_shape(decoder, bits):
    packet = replace(Packet.random(1, 5), llrs=np.ones(bits))
    decoded = packet.decode(decoder)
    if decoder == SUMS:
        assert decoded.estimate.data[0] == pytest.approx(np.tile(packet.first, (5, 1)))
    else:
        assert decoded.estimate.shape == (5,)
        assert decoder != EXACT or decoded.estimate.lost.all()


def huffman(decoder, channel=None, **keys):
    stage = {"use": "huffman", "decoder": decoder | {"model": "original"}, **keys}
    return Chain.from_config({"stages": [stage], "channel": channel or {"use": "bsc", "p": 0}})


@every_decoder
@pytest.mark.parametrize(
    "source",
    [
        Symbols.of(np.zeros(0, int), alphabet=4),
        Symbols.of(np.zeros(70, int), alphabet=1),
        Symbols.of(np.full(70, 2), alphabet=5),
        Symbols.of(np.arange(130).reshape(10, 13) % 2 * 3, alphabet=6),
        Symbols.of(np.random.default_rng(0).geometric(0.03, 300).clip(max=299), alphabet=300),
    ],
    ids=["empty", "one symbol", "one word", "fixed length", "hundreds"],
)
def test_a_clean_channel_gives_the_source(decoder, source):
    assert np.array_equal(huffman(decoder).transmit(source).estimate.data, source.data)


@every_decoder
def test_any_llrs_decode_and_a_frame_does_not_depend_on_its_batch(decoder):
    rng = np.random.default_rng(2)
    chain = huffman(decoder, packet=20)
    sent = chain.encode(Symbols.of(rng.geometric(0.5, 90).clip(max=7), alphabet=8))
    receiver, noise = chain.matched_receiver(sent), rng.normal(size=sent.wire.size)
    llrs = LLRs(np.array([noise, 0 * noise, np.inf * noise, 1e-30 * noise, np.where(noise > 1, np.inf, noise)]))
    batch = receiver.decode(llrs).signals[0].only.data
    for frame in range(llrs.frames):
        assert np.array_equal(receiver.decode(llrs.take([frame])).signals[0].only.data[0], batch[frame])


class Unary(PrefixCoder):
    name = "unary"

    def codebook(self, layout, side):
        return Codebook.from_strings(["1" * symbol + "0" for symbol in range(layout.alphabet)])


def test_a_strangers_code_gains_from_map_decoding():
    source = Symbols.of(np.repeat(np.random.default_rng(3).integers(5, size=150), 12), alphabet=5)

    def errors(**keys):
        chain = Chain.from_config({"stages": [Unary(**keys)], "channel": {"use": "awgn", "esn0_db": 3}})
        return chain.transmit(source).score("ser")

    assert errors(decoder=EXACT | {"model": "original"}) < errors(packet=64) / 10


def test_a_fixed_length_code_decodes_as_one_packet():
    source = Symbols.of(np.repeat(np.random.default_rng(3).integers(8, size=300), 10), alphabet=8)
    stage = {"use": "flc", "decoder": EXACT | {"model": "original"}}
    assert Chain.from_config({"stages": [stage], "channel": "bsc"}).transmit(source).score("ser") < 0.01


def test_a_long_packet_is_refused_before_there_is_data():
    with pytest.raises(ConfigError, match=r"stages\[0\].*65,536 symbols.*typical code.*would need [\d,.]+ GiB"):
        huffman(EXACT, packet=65536)
    assert huffman({"use": "bc_amap"}, packet=65536).stages[0].packet == 65536


def test_a_code_in_the_config_is_judged_by_its_own_words():
    stage = {"use": "prefix_code", "words": ["0", "10", "11"], "decoder": EXACT, "packet": 4000}
    assert Chain.from_config({"stages": [stage]})
    # 1.5 bits a symbol leave 2e4 x 2e4 nodes of 33 bytes.
    with pytest.raises(ConfigError, match=r"this code it would need 12\.3 GiB"):
        Chain.from_config({"stages": [stage | {"packet": 40000}]})


def test_a_code_too_large_is_refused_when_it_is_known():
    source = Symbols.of(np.arange(900) % 300, alphabet=300)
    with pytest.raises(ConfigError, match=r"its 300 words it would need [\d.]+ MiB"):
        huffman(EXACT | {"memory_mib": 2}).transmit(source)
