"""What a chain spends, with its side information and every other overhead."""

import numpy as np

from softbit import Image, Metric, Outcome, Score


class BitsPerPixel(Metric):
    """Channel bits per pixel, or per value of a source that is not an image."""

    name = "bpp"
    label = "Bits per pixel or sample"
    higher_is_better = False

    def measure(self, outcome: Outcome) -> Score:
        source = outcome.original
        pixels = source.pixels if isinstance(source, Image) else source.size
        return Score.of(np.full(outcome.estimate.frames, outcome.channel_bits), pixels)


class BandwidthRatio(Metric):
    """Channel symbols per source sample; a colour pixel is three samples."""

    name = "bandwidth_ratio"
    label = "Channel symbols per sample"
    higher_is_better = False

    def measure(self, outcome: Outcome) -> Score:
        return Score.of(np.full(outcome.estimate.frames, outcome.channel_uses), outcome.original.size)
