"""Keys that the families of channel codes share behave alike."""

import numpy as np
import pytest

import softbit as sb


@pytest.mark.filterwarnings("ignore:.*even without noise")
@pytest.mark.parametrize("name", ["nr_ldpc", "turbo", "polar", "nr_polar"])
def test_a_fixed_n_that_a_budget_crams_draws_a_notice(name):
    picture = np.random.default_rng(0).integers(256, size=(64, 64), dtype=np.uint8)
    with pytest.warns(sb.SoftbitWarning, match="next to no protection.*set `rate`"):
        sb.Chain(stages=["jpeg", {"use": name, "n": 12_000}], budget={"bpp": 4}).encode(picture)


@pytest.mark.parametrize(
    ("name", "key", "decoder"),
    [("nr_ldpc", "iterations", "sum_product"), ("ldpc", "iterations", "sum_product"), ("nr_polar", "paths", "scl")],
)
def test_a_key_of_the_decoder_is_shown_its_place(name, key, decoder):
    with pytest.raises(sb.ConfigError, match=f'is the decoder\'s: decoder = {{ use = "{decoder}", {key} = '):
        sb.Coder({"use": name, key: 4})
