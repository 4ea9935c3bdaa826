"""Score the trained network in PyTorch alone, as a check on what softbit reports for it."""

import argparse
from pathlib import Path

import torch
from network import DeepJSCC, read_pictures
from torch import Tensor, nn


def psnr(network: DeepJSCC, picture: Tensor, snr_db: float) -> Tensor:
    _, height, width = picture.shape
    padded = nn.functional.pad(picture[None] / 255, (0, -width % 4, 0, -height % 4), mode="replicate")
    estimate = (255 * network(padded, snr_db))[0, :, :height, :width].round()
    return 10 * torch.log10(255**2 / (estimate - picture).square().mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--snr-db", type=float, default=10)
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--model", type=Path, default=Path(__file__).with_name("model"))
    options = parser.parse_args()
    torch.manual_seed(0)
    network, pictures = DeepJSCC.load(options.model / "weights.npz"), read_pictures(options.pictures)
    scores = torch.tensor([[psnr(network, p, options.snr_db) for _ in range(options.trials)] for p in pictures])
    margin = 1.96 * (scores.var(dim=1).mean() / scores.numel()).sqrt()
    print(f"Mean PSNR of {len(pictures)} pictures: {scores.mean():.4f} ± {margin:.4f} dB")


if __name__ == "__main__":
    main()
