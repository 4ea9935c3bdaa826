"""Generators as TOML writes them, and inverted outputs."""

import numpy as np
import pytest

import softbit as sb
from softbit.plugins.fec import Convolutional
from softbit.studies import Study


@pytest.mark.parametrize("written", ["[0o15, 0o17]", "[0b1101, 0b11_11]", "[0xD, 0xf]", "[15, 17]", '["0o15", "17"]'])
def test_every_spelling_of_a_generator_gives_one_code(written, tmp_path):
    (tmp_path / "chain.toml").write_text(f'stages = [{{ use = "convolutional", generators = {written} }}]  # 0o7')
    assert sb.Chain.from_file(tmp_path / "chain.toml").stages[0].generators == ("15", "17")


def test_prefixed_integers_keep_their_value_for_other_keys(tmp_path):
    stages = '[{ use = "repetition", times = 0o10 }, { use = "crc", polynomial = 0x11021 }]'
    (tmp_path / "chain.toml").write_text(f"stages = {stages}")
    plain = sb.Chain(stages=[{"use": "repetition", "times": 8}, {"use": "crc", "polynomial": 69665}])
    assert repr(sb.Chain.from_file(tmp_path / "chain.toml").config()) == repr(plain.config())
    assert sb.parse_toml('0o1 = "0x1"') == {"0o1": "0x1"}


STUDY = """
source = { use = "bits", length = 10 }
channel = { use = "bsc", p = 0.1 }
trials = 2
chains.c.stages = [{ use = "convolutional", generators = [0o13, 0o15], feedback = 0o13 }]
"""


def test_a_study_and_its_sweep_read_octal(tmp_path):
    (tmp_path / "a.toml").write_text(STUDY + '[sweep]\n"chains.c.stages.0.generators" = [[0o13, 0o17]]')
    code = Study.load(tmp_path / "a.toml").chain().stages[0]
    assert (code.generators, code.feedback) == (("13", "17"), ("13",))


def test_the_command_line_reads_octal(softbit_command, tmp_path):
    (tmp_path / "a.toml").write_text(STUDY)
    override = "chains.c.stages.0.generators=[0o13, 0o11]"  # as the decimals 11 and 9, these are refused
    assert softbit_command("run", "a.toml", "--set", override, "--workers", 1, "--out", "out").status == 0


def test_ccsds_inverts_its_second_output():
    """CCSDS 131.0-B, 3.3: G1 = 1111001 and G2 = 1011011, of which G2's symbols are inverted."""
    message = sb.Randomness("ccsds").bits(100)
    first, second = (np.convolve(message[0], list(map(int, taps))) % 2 for taps in ("1111001", "1011011"))
    code = Convolutional(invert=[False, True])
    assert np.array_equal(code.encode_stream(sb.Bits(message), sb.Encoding()).data[0], np.c_[first, 1 - second].ravel())
    assert code.distance_spectrum(3) == Convolutional().distance_spectrum(3) and not code.catastrophic


@pytest.mark.parametrize("frames", [1, 3, 32])
@pytest.mark.parametrize("decoder", ["viterbi", "bcjr"])
def test_inverted_outputs_decode_as_plain_ones_do(decoder, frames):
    llrs = np.random.default_rng(0).normal(size=(frames, 212))

    def decoded(llrs, **keys):
        chain = sb.Chain(stages=[Convolutional(decoder=decoder, **keys)])
        return chain.receiver_for(sb.Bits.layout_of(100)).decode(sb.LLRs(llrs)).estimate.data

    assert np.array_equal(decoded(llrs * np.tile([1, -1], 106), invert=[False, True]), decoded(llrs))


def test_invert_needs_a_value_for_each_output_and_none_set_is_the_plain_code():
    with pytest.raises(sb.ConfigError, match="each of the 2 outputs"):
        Convolutional(invert=[1])
    assert Convolutional(invert=[0, 0]).for_tag() == Convolutional()
