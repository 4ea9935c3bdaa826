import itertools
import pickle

import numpy as np
import pytest

from softbit import Bits, Channel, ConfigError, Randomness, Samples, bsc_llr


def channel(use, **keys):
    return Channel.from_config({"use": use, **keys})


def crossed(medium, length, trials=(0,), value=0):
    return medium.transmit(Bits(np.full((len(trials), length), value)), Randomness(3, trials))


def mean_run(marks):
    return marks.sum() / (np.diff(marks.astype(int), prepend=0) == 1).sum()


@pytest.fixture
def replay(tmp_path):
    def made(content, **keys):
        (tmp_path / "pattern").write_bytes(content)
        return channel("replay", path=str(tmp_path / "pattern"), **keys)

    return made


def test_bursts_have_their_share_and_length_from_the_first_bit():
    medium = channel("gilbert_elliott", p_good=0, p_bad=1, to_bad=0.025, to_good=0.1)
    llrs = crossed(medium, 2000, range(1000)).data
    assert np.allclose(np.abs(llrs), bsc_llr(0.2))
    assert (llrs < 0).mean() == pytest.approx(0.2, rel=0.02)
    assert (llrs[:, 0] < 0).mean() == pytest.approx(0.2, abs=0.04)
    assert mean_run(llrs < 0) == pytest.approx(10, rel=0.02)


def test_with_the_state_known_the_llrs_carry_the_capacity():
    medium = channel("gilbert_elliott", to_bad=0.05, to_good=0.1, state_known=True)
    doubt = np.logaddexp(0, -crossed(medium, 500_000).data.astype(float)).mean() / np.log(2)
    assert medium.capacity() == pytest.approx(1 - doubt, abs=0.005)


@pytest.mark.parametrize(("to_bad", "to_good"), [(0.1, 0.3), (0.3, 0.7), (0.9, 0.8)])
def test_the_capacity_follows_from_enumerating_error_patterns(to_bad, to_good):
    rates, moves = np.array([0.02, 0.45]), np.array([[1 - to_bad, to_bad], [to_good, 1 - to_good]])
    forward, entropies = np.array([[to_good, to_bad]]) / (to_bad + to_good), []
    for _ in range(17):
        forward = np.concatenate([forward * rates, forward * (1 - rates)]) @ moves
        entropies.append(-np.sum(forward.sum(axis=1) * np.log2(forward.sum(axis=1))))
    medium = channel("gilbert_elliott", p_good=rates[0], p_bad=rates[1], to_bad=to_bad, to_good=to_good)
    assert medium.capacity() == pytest.approx(1 - entropies[-1] + entropies[-2], abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_the_capacity_lies_between_those_without_memory_and_with_the_state():
    for p_good, p_bad, to_bad, to_good in itertools.product((0, 0.5), (0.3, 1), (0, 1e-6, 1), (1e-5, 1)):
        keys = {"p_good": p_good, "p_bad": p_bad, "to_bad": to_bad, "to_good": to_good}
        hidden, known = (channel("gilbert_elliott", state_known=flag, **keys) for flag in (False, True))
        assert channel("bsc", p=hidden.p).capacity() - 1e-6 <= hidden.capacity() <= known.capacity() + 1e-6


@pytest.mark.parametrize(("burst", "run"), [(None, 1.25), (4, 4)])
def test_packets_are_lost_whole_and_leave_no_trace(burst, run):
    received = crossed(channel("packet_loss", p=0.2, packet=3, burst=burst), 600_001, value=1)
    assert np.array_equal(received.data, ~received.lost)
    packets = received.lost[0, :-1].reshape(-1, 3)
    assert (packets == packets[:, :1]).all()
    assert packets.mean() == pytest.approx(0.2, rel=0.04)
    assert mean_run(packets[:, 0]) == pytest.approx(run, rel=0.04)
    assert np.array_equal(received.softened().data == 0, received.lost)


def test_packet_loss_at_its_limits():
    assert crossed(channel("packet_loss", p=1, burst=2, packet=1 << 40), 5).lost.all()
    assert not crossed(channel("packet_loss", p=0, burst=2), 5000).lost.any()
    assert not channel("packet_loss", p=1).transmit(Samples.of(np.ones((2, 3))), Randomness(0)).data.any()
    with pytest.raises(ConfigError, match="at least 9"):
        channel("packet_loss", p=0.9, burst=2)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"01000011", "text"),
        ("# 2 m, café\r\nerror\r\n0,1,0,0\r\n0;0;1;1\r\n".encode("utf-16"), "text"),
        (b"\xef\xbb\xbf[0, 1, 0, 0, 0, 0, 1, 1]", "text"),
        (b"0.000e+00\n1.000e+00\n0.0\n0.\n0\n0\n1.0\n1\n", "text"),
        (b"Title\n\nerror,,\n0E-01,1E+00,0\n,,\n0,0,0\n1,1,\n", "text"),
        (b"Link 1\n0\n1\n0\n0\n0\n0\n1\n1\n", "text"),
        (b"Run of 3 May, 2024\nV1,V2,rx 0,2.4 GHz\n0,1,0,0,\n0,0,1,1,\n", "text"),
        (b'Title\n""\nlost\n\n0\n1\n0\n0\n0\n0\n1\n1\n', "text"),
        (b"```csv\n0,1,0,0\n0,0,1,1\n```\n", "text"),
        (b"0, 1, 0,\n0, 0, 0,\n1, 1\n", "text"),
        (b"0\t1\t0\n0\t0\t0\n1\t1\t\n", "text"),
        (b"[\n [0,\n 1,\n 0,\n 0\n ],\n [0, 0, 1, 1]\n]", "text"),
        (np.array([0x7F, 0x81, 0x7F, 0x7F, 0x7F, 0x7F, 0x81, 0x81], "<u2").tobytes(), "text"),
        (b"\x43", "packed"),
        (bytes([0, 1, 0, 0, 0, 0, 1, 1]), "unpacked"),
    ],
)
def test_a_pattern_is_replayed_in_any_spelling(replay, content, kind):
    medium = pickle.loads(pickle.dumps(replay(content, format=kind, start=6)))
    flips = np.array([1, 1, 0, 1, 0, 0, 0, 0, 1, 1, 0, 1])
    assert crossed(medium, 12).data[0] == pytest.approx((1 - 2 * flips) * np.log(5 / 3))


def test_a_second_heading_that_may_be_a_mark_is_told_of(replay):
    with pytest.warns(UserWarning, match="'about 0' is taken as a second heading"):
        assert replay(b"lost\nabout 0\n1\n0\n").pattern.tolist() == [True, False]


def test_trials_start_all_over_the_pattern(replay):
    errors = crossed(replay(b"1000000000"), 10, range(200)).data < 0
    assert (errors.sum(axis=1) == 1).all() and errors.any(axis=0).all()


def test_the_keys_for_other_conventions(replay):
    assert np.flatnonzero(replay(b"\4\x08", format="packed", bit_order="little").pattern).tolist() == [2, 11]
    medium = replay(b"1 0 1 1", marks="losses", one_means="good", start=0)
    assert np.flatnonzero(crossed(medium, 6).lost).tolist() == [1, 5] and medium.p == 0.25


@pytest.mark.parametrize(("kind", "keys"), [("<u2", {}), (">u2", {"format": "packed"}), ("u1", {"format": "g192"})])
def test_g192_frame_erasures_are_losses(replay, kind, keys):
    medium = replay(np.array([0x6B21, 0x6B20, 0x6B21]).astype(kind).tobytes(), packet=2, start=0, **keys)
    assert np.flatnonzero(crossed(medium, 9).lost).tolist() == [2, 3, 8]


def test_a_trace_of_lost_packets(replay):
    medium = replay(b"0 1 0 0", marks="losses", packet=2, start=0)
    assert np.flatnonzero(crossed(medium, 11).lost).tolist() == [2, 3, 10]
    assert medium.capacity() == 0.75


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (b"# nothing\n", {}, "holds no pattern"),
        (b"errors\n0\n1\n2\n", {}, "line 4: a pattern holds 0 and 1, not '2'"),
        (b"error\nNaN\n1\n", {}, "line 2: a pattern holds 0 and 1, not 'N'"),
        (b"#DIV/0!,1,0\n1,1,0\n", {}, "line 1: a pattern holds 0 and 1, not '#'"),
        (b"0,1,0\n1,,0\n", {}, "line 2: a cell is empty"),
        (b'error\n""\n1\n', {}, "line 2: a cell is empty"),
        (b'error\n""\n\n1\n', {}, "line 2: a cell is empty"),
        (b"0,1,0\n1,0,\n1,1,0\n", {}, "line 2: a cell is empty"),
        (b"0,1,\n1,1,0\n", {}, "line 1: a cell is empty"),
        (b"0;1;0;\n1;0;;\n1;1;0;\n", {}, "line 2: a cell is empty"),
        (b"0,1\n1,0,\n1,1\n", {}, "line 2: a cell is empty"),
        (b"0\t1\t0\n1\t\t0\n", {}, "line 2: a cell is empty"),
        (b'"0","1","0"\n"1","","0"\n', {}, "line 2: a cell is empty"),
        (b"0,1,nan,1\n0,1,0,1\n", {}, "line 1: a pattern holds 0 and 1, not 'n'"),
        (b"0101O101\n0101\n", {}, "line 1: a pattern holds 0 and 1, not 'O'"),
        (b"0 1 lost 1\n0 1 0 1\n", {}, "line 1: a pattern holds 0 and 1, not 'l'"),
        (b"0101", {"format": "g192"}, "no G.192"),
        (b"0101", {"bit_order": "little"}, "packed"),
        (b"Fehler\n0,00\n1,00\n", {}, "one mark or two"),
        (b"1E+01 0", {}, "not 'E'"),
        (b"0.1 1.0", {}, "not '.'"),
        (b"\x93\xf0\x07", {}, "packed"),
        (b"\0\1\7", {"format": "unpacked"}, "byte 2 is 7"),
        (b"0101", {"start": 4}, "has 4 marks"),
        (b"0101", {"packet": 8}, "losses"),
    ],
)
def test_a_bad_pattern_is_refused_with_its_cause(replay, content, keys, message):
    with pytest.raises(ConfigError, match=message):
        replay(content, **keys)


@pytest.mark.parametrize("use", ["gilbert_elliott", "packet_loss", "qam", "rayleigh", "replay"])
def test_a_trial_meets_the_same_channel_in_any_batch_and_at_any_length(use, replay):
    keys = {"packet_loss": {"packet": 5, "burst": 2, "p": 0.3}, "gilbert_elliott": {"to_bad": 0.1}}
    medium = replay(b"0110001") if use == "replay" else channel(use, **keys.get(use, {"esn0_db": 3}))
    together, alone = crossed(medium, 400, range(3), value=1), crossed(medium, 200, [2], value=1)
    assert np.array_equal(together.data[2, :200], alone.data[0])
    assert not np.array_equal(together.data[0], together.data[2])
    assert crossed(medium, 0).data.shape == (1, 0)
