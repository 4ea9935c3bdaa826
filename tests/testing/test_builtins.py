"""Every built-in component passes the conformance kit."""

import numpy as np
import pytest

import softbit as sb
from softbit.testing import Case, checks

SUBBANDS = {"before": ["wavelet", {"use": "quantizer", "step": 8}, {"use": "huffman", "streams": ["H*", "LH*"]}]}

# What a component needs beyond its defaults: keys of its own, and its setting.
SETTINGS = {
    "awgn": ({"ebn0_db": 3}, {}),
    "complex_awgn": ({"esn0_db": 3}, {}),
    "fading": ({"esn0_db": 10, "block": 8}, {}),
    "finite_length": ({"ebn0_db": 1}, {}),
    "qam": ({"esn0_db": 10}, {}),
    "rayleigh": ({"ebn0_db": 10}, {}),
    "quantizer": ({"step": 8}, {}),
    "shaped_qam": ({"design_db": 10}, {}),
    "adaptive_modulation": ({"design_db": 10}, {}),
    "list_viterbi": ({}, {"before": ["crc"]}),
    "prefix_code": ({"words": ["0", "10", "110", "1110"]}, {}),
    "pswic": ({}, {"before": ["wavelet"], "after": ["pack_layers"]}),
    "pack_layers": ({}, {"before": ["wavelet", "pswic"], "chain": {"budget": {"bpp": 2}}}),
    "protection": (
        {"effort": 4000},
        {"before": ["wavelet", "pswic"], "chain": {"budget": {"bpp": 4}, "channel": "bsc"}},
    ),
    "erasure_protection": (
        {"packet": 256},
        {"before": ["wavelet", "pswic"], "chain": {"budget": {"bpp": 4}, "channel": "packet_loss"}},
    ),
    "packet_radio": ({"packet_bytes": 96}, {"chain": {"budget": {"bpp": 4}}}),
    "tiered_protection": (
        {"design": [{"use": "bsc", "p": 0.001}, {"use": "bsc", "p": 0.05}], "weights": [9, 1]},
        {"before": ["wavelet", "pswic"], "chain": {"budget": {"bpp": 4}}},
    ),
    "multiplexed": ({}, SUBBANDS),
    "binary_multiplexed": ({}, SUBBANDS),
    "vlc_multiplexed": ({}, SUBBANDS),
}
NEED_A_FILE = {
    "npy": ("a.npy", lambda path: np.save(path, np.arange(9.0))),
    "replay": ("errors.txt", lambda path: path.write_text("0001000000110000000")),
}


def built_ins():
    return [entry.component for entry in sb.Plugins.installed().entries if entry.package == "softbit"]


def case(component, **more):
    keys, setting = SETTINGS.get(component.name, ({}, {}))
    return Case(component(**keys, **more), **setting)


@pytest.mark.parametrize(
    "check", checks(*(case(c) for c in built_ins() if c.name not in (*NEED_A_FILE, "onnx"))), ids=str
)
def test_conformance(check):
    check()


@pytest.mark.parametrize("component", [c for c in built_ins() if c.name in NEED_A_FILE], ids=lambda c: c.name)
def test_conformance_with_a_file(component, tmp_path):
    name, write = NEED_A_FILE[component.name]
    write(tmp_path / name)
    for check in checks(case(component, path=str(tmp_path / name))):
        check()
