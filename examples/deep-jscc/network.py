"""Deep JSCC: Bourtsoulatze, Burth Kurka and Gündüz, "Deep joint source-channel coding for wireless image transmission".

Five convolutions take a picture to a quarter of its height and width, and five transposed ones take it back.
"""

from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn

CHANNELS = 8
"""Real values for each 4 x 4 pixels. They make 4 symbols for 48 colour samples, a bandwidth ratio of 1/12."""


class Transmitter(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for before, after, stride in ((3, 16, 2), (16, 32, 2), (32, 32, 1), (32, 32, 1), (32, CHANNELS, 1)):
            layers += [nn.Conv2d(before, after, 5, stride, padding=2), nn.PReLU(after, init=0.8)]
        self.layers = nn.Sequential(*layers)

    def forward(self, pictures: Tensor) -> Tensor:
        return self.layers(4 * pictures - 2)


class Receiver(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for before, after, stride in ((CHANNELS, 32, 1), (32, 32, 1), (32, 32, 1), (32, 16, 2), (16, 3, 2)):
            layers += [nn.ConvTranspose2d(before, after, 5, stride, 2, stride - 1), nn.PReLU(after, init=0.8)]
        self.layers = nn.Sequential(*layers[:-1], nn.Sigmoid())

    def forward(self, values: Tensor) -> Tensor:
        return self.layers(values)


class DeepJSCC(nn.Module):
    """Both ends and the channel between them. Only the ends are exported: softbit brings its own channel."""

    def __init__(self) -> None:
        super().__init__()
        self.transmitter, self.receiver = Transmitter(), Receiver()
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d) and layer.in_channels == layer.out_channels:
                nn.init.dirac_(layer.weight)  # a network that starts shallow learns in far fewer steps
        # Normalising hides a picture's contrast from the receiver, unless part of the power is constant.
        nn.init.constant_(self.transmitter.layers[-2].bias, 0.4)

    def forward(self, pictures: Tensor, snr_db: float) -> Tensor:
        values = self.transmitter(pictures)
        # Two values make a complex symbol of power 1, and each meets half of its noise.
        sent = values / (2 * values.square().mean(dim=(1, 2, 3), keepdim=True)).sqrt()
        return self.receiver(sent + torch.randn_like(sent) * (10 ** (-snr_db / 10) / 2) ** 0.5)

    def save(self, path: Path) -> None:
        np.savez(path, **{name: weights.numpy() for name, weights in self.state_dict().items()})

    @classmethod
    def load(cls, path: Path) -> "DeepJSCC":
        network = cls()
        with np.load(path) as saved:
            network.load_state_dict({name: torch.from_numpy(saved[name]) for name in saved})
        return network.eval().requires_grad_(False)


def read_pictures(folder: Path) -> list[Tensor]:
    """Return a folder's pictures as bytes of shape (3, H, W)."""
    files = sorted(file for file in folder.glob("*") if file.suffix.lower() in (".png", ".jpg", ".jpeg"))
    if not files:
        raise SystemExit(f"{folder} is not a folder with PNG or JPEG pictures.")
    return [torch.from_numpy(np.array(Image.open(file).convert("RGB"))).permute(2, 0, 1) for file in files]
