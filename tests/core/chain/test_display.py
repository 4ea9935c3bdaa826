import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import PIL.Image
import pytest

import softbit as sb

HOSTILE = '<script>alert("x")</script>&amp;'


class Labelled(sb.Channel):
    """<b>Bold</b> claims."""

    name = "<i>labelled</i>"
    label: str = ""

    def transmit(self, sent, noise):
        return sent.softened()


def parsed(html):
    tags, texts = set(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(html)
    return tags, " | ".join(texts)


def test_a_chain_shows_the_keys_that_were_given():
    stages = [{"use": "wavelet", "levels": 2}, "quantizer", {"use": "flc", "decoder": "markov_2d"}]
    _, text = parsed(sb.Chain(stages=stages, channel={"use": "bsc", "p": 0.1}, budget={"bpp": 1})._repr_html_())
    for part in ("budget = { bpp = 1.0 }", "wavelet | levels = 2 |", "flc | decoder = markov_2d |", "bsc | p = 0.1 |"):
        assert part in text


def test_users_text_stays_text():
    chain = sb.Chain(channel=Labelled(label=HOSTILE))
    tags, text = parsed(chain._repr_html_() + chain.transmit([0, 1])._repr_html_())
    assert not tags & {"script", "b", "i"}
    assert "<script>alert" in text and "&amp;" in text and text.count("<i>labelled</i>") == 2


def test_a_result_shows_the_pictures_that_arrived():
    picture = np.arange(96, dtype=np.uint8).reshape(8, 12)
    chain = sb.Chain(stages=[{"use": "quantizer", "step": 8}, "flc"], channel={"use": "bsc", "p": 0.1})
    result = chain.transmit(picture, trials=10)
    html = result._repr_html_()
    shown = [PIL.Image.open(io.BytesIO(base64.b64decode(data))) for data in re.findall(r'base64,([^"]+)', html)]
    np.testing.assert_array_equal(shown, [picture, *result.estimate.data[:3]])
    assert f"{result.transmission.channel_bits:,} uses" in html


@pytest.mark.parametrize("shape", [(4, 2000), (4, 2000, 3)])
def test_a_deep_or_large_picture_has_a_small_preview(shape):
    preview = PIL.Image.open(io.BytesIO(sb.Image.of(np.full(shape, 0x8000, np.uint16))._repr_png_()))
    assert preview.width == 768 and (np.asarray(preview) == 128).all()
    assert sb.Image.layout_of(*shape)._repr_png_() is None
