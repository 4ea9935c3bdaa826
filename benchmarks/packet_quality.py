"""Pictures over packet radio, against SSDV and against AVIF under one erasure code, in as many packets.

    python benchmarks/packet_quality.py IMAGES [--figure docs/figures/packets.png]

It needs the program `ssdv` (github.com/fsphil/ssdv) on the PATH. Each packet of softbit arrives with 16 wrong bytes.
"""

from timing import picture  # isort: skip

import argparse
import io
import subprocess
from pathlib import Path

import numpy as np
import pywt
from PIL import Image, ImageDraw, ImageFont
from scipy.stats import binom

import softbit as sb
from softbit.plugins.fec import PacketRadio

NAMES = [f"kodim{number:02}.png" for number in (1, 3, 5, 15, 20, 23)]
LOSSES = np.array([0, 0.1, 0.3, 0.5, 0.8])
SIZE, PAYLOAD, WRONG_BYTES, SSDV_TRIALS = 256, 206, 16, 20
GREY = 128


def psnr(original: np.ndarray, received: np.ndarray | int) -> float:
    return float(10 * np.log10(255**2 / np.mean(np.square(original.astype(np.float32) - received))))


def ssdv(option: str, content: bytes) -> bytes:
    return subprocess.run(["ssdv", option, "-q", "4"], input=content, capture_output=True, check=True).stdout


def ssdv_packets(pixels: np.ndarray) -> list[bytes]:
    Image.fromarray(pixels).save(jpeg := io.BytesIO(), "JPEG", quality=100, subsampling="4:2:0")
    sent = ssdv("-e", jpeg.getvalue())
    return [sent[at : at + SIZE] for at in range(0, len(sent), SIZE)]


def survivors(packets: list[bytes], loss: float, seed: int) -> bytes:
    draws = np.random.default_rng(seed).random(len(packets))
    return b"".join(packet for packet, draw in zip(packets, draws, strict=True) if draw >= loss)


def ssdv_picture(arrived: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(ssdv("-d", arrived))).convert("RGB"))


def ssdv_means(pixels: np.ndarray, packets: list[bytes]) -> list[float]:
    seeds = [range(SSDV_TRIALS if loss else 1) for loss in LOSSES]
    return [
        float(np.mean([psnr(pixels, ssdv_picture(survivors(packets, loss, seed))) for seed in own]))
        for loss, own in zip(LOSSES, seeds, strict=True)
    ]


def softbit_means(pixels: np.ndarray, count: int, radio: PacketRadio) -> np.ndarray:
    """The picture depends only on how many packets arrive, so one random order gives the exact mean at every loss."""
    rng, receiver, scores, tiers = np.random.default_rng(1), radio.receiver(), [psnr(pixels, GREY)], 0
    packets = np.array([list(packet) for packet in radio.packets(pixels, count)], np.uint8)
    for packet in rng.permutation(packets):
        packet[rng.choice(SIZE, WRONG_BYTES, replace=False)] ^= rng.integers(1, 256, WRONG_BYTES, np.uint8)
        (heard,) = receiver.feed(packet.tobytes())
        image = heard.image() if heard.tiers > tiers else None
        scores.append(psnr(pixels, image.data[0]) if image else scores[-1])
        tiers = heard.tiers
    return np.asarray(binom.pmf(np.arange(count + 1), count, 1 - LOSSES[:, None]) @ scores)


def avif_means(pixels: np.ndarray, count: int) -> np.ndarray:
    """AVIF in as many payloads as arrive 999 times in 1,000 at a loss of 30%, with an ideal erasure code."""
    need = int(binom.ppf(0.001, count, 0.7))
    chain = sb.Chain.from_config({"stages": ["avif"], "budget": {"bpp": need * PAYLOAD * 8 / pixels[..., 0].size}})
    enough = binom.sf(need - 1, count, 1 - LOSSES)
    return np.asarray(enough * chain.transmit(pixels).score("psnr") + (1 - enough) * psnr(pixels, GREY))


def figure(grey: np.ndarray, path: Path) -> None:
    """Draw one reception at each loss, at half size: SSDV above, softbit below. Both lose the same packets."""
    theirs = ssdv_packets(np.dstack([grey] * 3))
    ours, side = PacketRadio().packets(grey, len(theirs)), len(grey) // 2
    sheet = Image.new("L", (len(LOSSES) * (side + 4) - 4, 2 * (side + 24)), "white")
    for column, loss in enumerate(LOSSES):
        image = PacketRadio().receiver().feed(survivors(ours, loss, 0))[0].image()
        assert image
        received = {"SSDV": ssdv_picture(survivors(theirs, loss, 0))[..., 1], "softbit": image.data[0]}
        for row, (name, shown) in enumerate(received.items()):
            x, y = column * (side + 4), row * (side + 24)
            label = f"{name}, {loss:.0%} lost: {psnr(grey, shown):.1f} dB"
            ImageDraw.Draw(sheet).text((x, y + 4), label, "black", ImageFont.load_default(15))
            sheet.paste(Image.fromarray(shown).reduce(2), (x, y + 24))
    sheet.save(path, optimize=True)
    print(f"{path}: {len(theirs)} packets")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("images")
    parser.add_argument("--figure", type=Path, help="draw sample:camera as it is received, instead")
    if path := parser.parse_args().figure:
        figure(pywt.data.camera(), path)
        return
    rows: dict[str, list[object]] = {}
    for name in NAMES:
        pixels = np.asarray(Image.open(picture(name)).convert("RGB"))
        count = len(theirs := ssdv_packets(pixels))
        rows.setdefault("SSDV", []).append(ssdv_means(pixels, theirs))
        rows.setdefault("AVIF under one erasure code", []).append(avif_means(pixels, count))
        rows.setdefault("softbit", []).append(softbit_means(pixels, count, PacketRadio()))
        rows.setdefault("softbit, `--loss 0.1`", []).append(softbit_means(pixels, count, PacketRadio(loss=(0.1, 0.1))))
        rows.setdefault("softbit, `--loss 0..0.8`", []).append(softbit_means(pixels, count, PacketRadio(loss=(0, 0.8))))
    print("| Lost | " + " | ".join(f"{loss:.0%}" for loss in LOSSES) + " |\n" + "|---" * (len(LOSSES) + 1) + "|")
    for name, scores in rows.items():
        print(f"| {name} | " + " | ".join(f"{mean:.2f}" for mean in np.mean(np.array(scores), axis=0)) + " |")


if __name__ == "__main__":
    main()
