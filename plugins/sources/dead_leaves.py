"""Synthetic photographs, on which source models train when they are given no pictures.

They follow the dead-leaves model (Lee, Mumford and Huang, "Occlusion models for natural images", 2001): shapes whose
sizes obey a power law fall on one another, which gives the flat areas, the edges and the heavy-tailed subbands of real
pictures. `tools/fit_dead_leaves.py` fits the parameters in `tables/dead_leaves.json`. No real picture is part of the
set, so nothing that is sent can have been trained on.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import scipy

from softbit import Array, Image, kernel

PICTURES = 12
SIDE = 384

_RADII = 2.0 ** np.arange(0.5, 8, 0.5)
_TYPICAL_RADIUS = 16.0
_TEXTURE_SCALES = (1, 2, 4, 8, 16, 32)
_FROM_YCBCR = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]], np.float32)


class Scene(NamedTuple):
    """The parameters of the model. All are positive; levels are 8-bit grey levels, and lengths are pixels."""

    coverage: float
    """The share of the picture that the leaves of each half octave of radius cover, at a radius of 16."""

    growth: float
    """The factor by which that share grows with each octave. At 1 the model is scale-invariant."""

    variety: float
    """The deviation of the logarithm of `growth` between pictures, so that some are busy and some plain."""

    contrast: float
    """The leaves' grey levels are uniform within this distance of mid-grey."""

    opaque_radius: float
    """A leaf of this radius is half transparent. Smaller ones are fainter."""

    elongation: float
    """The deviation of the logarithm of a leaf's ratio of width to height."""

    upright: float
    """The odds that a leaf is an upright rectangle, and not an ellipse at any angle."""

    shading: float
    """The deviation of the change in level from a leaf's centre to its edge."""

    texture: float
    """The median strength of a leaf's texture."""

    patchiness: float
    """The deviation of the logarithm of that strength between leaves."""

    roughness: float
    """The factor by which the texture's amplitude grows with each octave toward the finest."""

    blur: float
    """The deviation of the lens's Gaussian blur."""

    noise: float
    """The deviation of the sensor's noise."""

    saturation: float
    """The deviation of the leaves' Cb and Cr."""


@cache
def fitted_pictures(colour: bool) -> tuple[Image, ...]:
    """Return the built-in training set: the same `PICTURES` pictures of `SIDE` x `SIDE` pixels at every call."""
    table = files(__package__).joinpath("tables", "dead_leaves.json").read_text(encoding="utf-8")
    return pictures(Scene(**json.loads(table)), colour)


def pictures(scene: Scene, colour: bool) -> tuple[Image, ...]:
    """Return pictures from busy to plain. Their draws do not depend on `scene`, so a fit sees a steady objective."""
    ranks = scipy.special.ndtri((np.arange(PICTURES) + 0.5) / PICTURES)
    return tuple(
        _picture(scene._replace(growth=scene.growth * np.exp(scene.variety * rank)), colour, seed)
        for seed, rank in enumerate(ranks)
    )


def _picture(scene: Scene, colour: bool, seed: int) -> Image:
    draws = np.random.Generator(np.random.PCG64(seed))
    planes = np.zeros((4 if colour else 2, SIDE, SIDE), np.float32)
    planes[1] = scene.texture
    _paint(planes, *_leaves(scene, seed))
    planes[0] += planes[1] * _texture(scene.roughness, draws)
    sharp = planes[[0, 2, 3] if colour else [0]]
    seen = scipy.ndimage.gaussian_filter(sharp, (0, scene.blur, scene.blur))
    seen[0] += 128 + scene.noise * draws.standard_normal((SIDE, SIDE), np.float32)
    pixels = np.einsum("cp,pyx->yxc", _FROM_YCBCR, seen) if colour else seen[0]
    return Image.of(np.rint(pixels).clip(0, 255).astype(np.uint8))


def _texture(roughness: float, draws: np.random.Generator) -> Array:
    """Return noise of about unit variance, summed over octaves from the coarsest."""
    field = np.zeros((SIDE // _TEXTURE_SCALES[-1],) * 2, np.float32)
    amplitudes = roughness ** -np.log2(_TEXTURE_SCALES)
    for scale, amplitude in zip(_TEXTURE_SCALES[::-1], amplitudes[::-1] / np.linalg.norm(amplitudes), strict=True):
        if len(field) < SIDE // scale:
            field = scipy.ndimage.uniform_filter(field.repeat(2, 0).repeat(2, 1), 3)
        field += np.float32(amplitude) * draws.standard_normal(field.shape, np.float32)
    return field


def _leaves(scene: Scene, seed: int) -> tuple[Array, Array]:
    """Return the `shapes` and `paints` that `_paint` takes, from the bottom leaf to the top."""
    shares = scene.coverage * scene.growth ** np.log2(_RADII / _TYPICAL_RADIUS)
    counts = np.rint(shares.clip(max=2) * (SIDE + 2 * _RADII) ** 2 / (np.pi * _RADII**2)).astype(int)
    uniform = np.vstack([np.random.Generator(np.random.PCG64([seed, k])).random((n, 12)) for k, n in enumerate(counts)])
    order = np.argsort(uniform[:, 0])
    radius, (_, y, x, angle, kind, level, *rest) = np.repeat(_RADII, counts)[order], uniform[order].T
    stretch, down, across, texture, blue, red = scipy.special.ndtri(np.clip(rest, 1e-3, 1 - 1e-3))
    square, ratio = kind < scene.upright / (1 + scene.upright), np.exp(scene.elongation * stretch / 2)
    centre = [place * (SIDE + 2 * radius) - radius for place in (y, x)]
    shapes = [*centre, radius * ratio, radius / ratio, np.where(square, 0, np.pi * angle), square]
    paints = [
        radius / (radius + scene.opaque_radius),
        scene.shading * down,
        scene.shading * across,
        scene.contrast * (2 * level - 1),
        scene.texture * np.exp(scene.patchiness * texture),
        scene.saturation * blue,
        scene.saturation * red,
    ]
    return np.column_stack(shapes), np.column_stack(paints)


@kernel
def _paint(planes: Array, shapes: Array, paints: Array) -> None:
    """Lay leaves on the planes of level, texture strength and, if there are four, Cb and Cr.

    A row of `shapes` is (y, x, half height, half width, angle, whether it is a rectangle). A row of `paints` is
    (opacity, shading down, shading across, then the value for each plane).
    """
    side = planes.shape[1]
    for leaf in range(len(shapes)):
        top, left, height, width = shapes[leaf, 0], shapes[leaf, 1], shapes[leaf, 2], shapes[leaf, 3]
        cos, sin, opacity = np.cos(shapes[leaf, 4]), np.sin(shapes[leaf, 4]), paints[leaf, 0]
        tall, wide = np.hypot(height * cos, width * sin), np.hypot(height * sin, width * cos)
        for y in range(max(int(top - tall), 0), min(int(top + tall) + 1, side)):
            for x in range(max(int(left - wide), 0), min(int(left + wide) + 1, side)):
                u, v = ((y - top) * cos + (x - left) * sin) / height, ((x - left) * cos - (y - top) * sin) / width
                if shapes[leaf, 5] or u * u + v * v <= 1:
                    for plane in range(len(planes)):
                        planes[plane, y, x] += opacity * (paints[leaf, 3 + plane] - planes[plane, y, x])
                    planes[0, y, x] += opacity * (paints[leaf, 1] * u + paints[leaf, 2] * v)
