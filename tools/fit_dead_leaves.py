"""Fit the synthetic pictures of the built-in training set to folders of photographs.

    python tools/fit_dead_leaves.py IMAGES/train IMAGES/train-colour > plugins/sources/tables/dead_leaves.json

The model `trained` counts pairs of quantised wavelet coefficients in the synthetic pictures. The fit minimises the
cross-entropy of the photographs' pairs under those tables, with each folder weighted alike. It takes a few minutes.
"""

import argparse
import json
import sys
from collections.abc import Sequence

import numpy as np
import scipy

import softbit as sb
from softbit.plugins.codes import Quantizer, Wavelet, YCbCr
from softbit.plugins.sources import Images
from softbit.plugins.sources.dead_leaves import Scene, pictures

START = Scene(
    coverage=0.3,
    growth=1.3,
    variety=0.25,
    contrast=110,
    opaque_radius=2,
    elongation=1,
    upright=0.5,
    shading=15,
    texture=5,
    patchiness=1,
    roughness=0.8,
    blur=0.8,
    noise=1.5,
    saturation=20,
)

# A step of 1 in the search changes each parameter's logarithm by this much.
REACH = dict.fromkeys(Scene._fields[:-1], 0.5) | {"growth": 0.12, "contrast": 0.15, "roughness": 0.25, "blur": 0.25}

# (subband, bits of a quantiser fitted to each picture or None for a step of 16, weight). Errors in the lowest
# subband do most of the harm, so it counts most. The steps tie down the absolute scale.
STREAMS = [
    ("LL3", 5, 2.0),
    ("LL3", 6, 2.0),
    ("HL3", 3, 1.0),
    ("LH3", 3, 1.0),
    ("HL2", 2, 0.5),
    ("LH2", 2, 0.5),
    ("HL2", None, 0.5),
    ("LH1", None, 0.5),
]


def indices(images: Sequence[sb.Stream]) -> list[list[sb.Symbols]]:
    """Return, for each of `STREAMS`, its indices in each grey picture."""
    planes = (sb.Signal({"plane": sb.Samples(image.planes()[0])}) for image in images)
    subbands = [Wavelet(levels=3).encode(plane, sb.Encoding()) for plane in planes]
    return [[quantised(bands[name], bits) for bands in subbands] for name, bits, _ in STREAMS]


def quantised(band: sb.Stream, bits: int | None) -> sb.Symbols:
    if bits is None:
        return sb.Symbols(np.rint(band.data / 16).clip(-8, 8) + 8, alphabet=17, levels=np.arange(17.0))
    return Quantizer(bits=bits).encode(sb.Signal({"band": band}), sb.Encoding()).only


def tables(streams: list[sb.Symbols], **keys: float) -> sb.Statistics:
    model = sb.SourceModel.from_config({"use": "trained", **keys})
    return model.statistics(streams[0].layout(), sb.Setup(training=lambda: iter(streams)))


def cross_entropy(truth: list[sb.Statistics], model: list[sb.Statistics]) -> float:
    """Return the weighted mean bits of an index, given its neighbour along the row or the one above."""
    bits = [
        -real.marginal @ (real.following * np.log2(own.following) + real.below * np.log2(own.below)).sum(axis=1) / 2
        for real, own in zip(truth, model, strict=True)
    ]
    return float(np.average(bits, weights=[weight for *_, weight in STREAMS]))


def chroma_deviation(images: Sequence[sb.Stream]) -> float:
    """Return the mean deviation of Cb and Cr within those pictures that have colour."""
    planes = [YCbCr().encode(sb.Signal({"source": image}), sb.Encoding()) for image in images]
    return float(np.mean([own[name].data.std() for own in planes for name in ("Cb", "Cr") if name in own]))


def scene_at(point: sb.Array) -> Scene:
    steps = zip(REACH.items(), point, strict=True)
    return START._replace(**{name: getattr(START, name) * np.exp(reach * step) for (name, reach), step in steps})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", help="folders of photographs, some of them in colour")
    parser.add_argument("--evaluations", type=int, default=120)
    arguments = parser.parse_args()
    greys = [[item.stream for item in Images(path=folder, grey=True).items()] for folder in arguments.folders]
    truths = [[tables(streams, smoothing=1e-9, escape=0) for streams in indices(folder)] for folder in greys]

    def objective(point: sb.Array) -> float:
        model = [tables(streams) for streams in indices(pictures(scene_at(point), colour=False))]
        bits = float(np.mean([cross_entropy(truth, model) for truth in truths]))
        print(f"{bits:.4f} bits", file=sys.stderr)
        return bits

    print(f"The photographs' own tables: {np.mean([cross_entropy(t, t) for t in truths]):.4f} bits", file=sys.stderr)
    options = {"maxiter": arguments.evaluations, "rhobeg": 1.0}
    scene = scene_at(scipy.optimize.minimize(objective, np.zeros(len(REACH)), method="COBYLA", options=options).x)
    photographs = [item.stream for folder in arguments.folders for item in Images(path=folder).items()]
    scale = chroma_deviation(photographs) / chroma_deviation(pictures(scene, colour=True))
    scene = scene._replace(saturation=scale * scene.saturation)
    print(json.dumps({name: float(f"{value:.4g}") for name, value in scene._asdict().items()}, indent=2))


if __name__ == "__main__":
    main()
