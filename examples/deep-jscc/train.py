"""Train Deep JSCC on random crops of a folder's pictures, and export its two ends to ONNX."""

import argparse
from pathlib import Path

import torch
from network import CHANNELS, DeepJSCC, read_pictures
from torch import Tensor, nn

BATCH, CROP = 8, 48


def crops(pictures: list[Tensor]) -> Tensor:
    chosen = []
    for index in torch.randint(len(pictures), (BATCH,)):
        top, left = (int(torch.randint(side - CROP + 1, ())) for side in pictures[index].shape[1:])
        chosen.append(pictures[index][:, top : top + CROP, left : left + CROP])
    return (torch.stack(chosen) / 255).contiguous(memory_format=torch.channels_last)


def train(pictures: list[Tensor], steps: int, snr_db: float) -> DeepJSCC:
    network = DeepJSCC().to(memory_format=torch.channels_last)
    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 7e-4, total_steps=steps, pct_start=0.1)
    for step in range(1, steps + 1):
        batch = crops(pictures)
        loss = nn.functional.mse_loss(network(batch, snr_db), batch)
        optimiser.zero_grad()
        loss.log().backward()  # the PSNR, whose gradient does not fade as the error falls
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if step % 500 == 0:
            print(f"step {step}: {-10 * loss.log10().item():.1f} dB", flush=True)
    return network.to(memory_format=torch.contiguous_format).eval()


def export(end: nn.Module, example: Tensor, path: Path) -> None:
    """The height and the width stay free, so that the model takes pictures of any size."""
    free = {2: torch.export.Dim.DYNAMIC, 3: torch.export.Dim.DYNAMIC}
    torch.onnx.export(end, (example,), path, dynamic_shapes=(free,), verbose=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--snr-db", type=float, default=10)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("model"))
    options = parser.parse_args()
    pictures = [picture for picture in read_pictures(options.pictures) if min(picture.shape[1:]) >= CROP]
    if not pictures:
        raise SystemExit(f"No picture in {options.pictures} has {CROP} pixels a side.")
    options.out.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    network = train(pictures, options.steps, options.snr_db)
    network.save(options.out / "weights.npz")
    export(network.transmitter, torch.rand(1, 3, 64, 96), options.out / "transmitter.onnx")
    export(network.receiver, torch.rand(1, CHANNELS, 16, 24), options.out / "receiver.onnx")


if __name__ == "__main__":
    main()
