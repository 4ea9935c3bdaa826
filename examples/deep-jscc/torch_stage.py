"""A PyTorch module as a stage, with no export: python torch_stage.py PICTURE, whose sides are multiples of 4."""

import sys
from pathlib import Path

import torch
from network import DeepJSCC

import softbit as sb

NETWORK = DeepJSCC.load(Path(__file__).with_name("model") / "weights.npz")


class TorchJSCC(sb.SourceCoder):
    name = "torch_jscc"
    takes, gives, fixed_layout = (sb.Image,), sb.Samples, True

    def encode_stream(self, stream: sb.Image, context: sb.Encoding) -> sb.Samples:
        values = NETWORK.transmitter(torch.tensor(stream.data / stream.peak).float().permute(0, 3, 1, 2))
        symbols = torch.complex(*values.chunk(2, dim=1))
        return sb.Samples((symbols / symbols.abs().square().mean(dim=(1, 2, 3), keepdim=True).sqrt()).numpy())

    def decode_stream(self, received: sb.Samples, plan: sb.StreamPlan, context: sb.Decoding) -> sb.Stream:
        symbols = torch.tensor(received.equalized().data, dtype=torch.complex64)
        pictures = NETWORK.receiver(torch.cat([symbols.real, symbols.imag], dim=1)).permute(0, 2, 3, 1)
        return plan.source.with_data((pictures * plan.source.peak).round().numpy().astype(plan.source.data.dtype))


if __name__ == "__main__":
    chain = sb.Chain(stages=[TorchJSCC()], channel={"use": "complex_awgn", "esn0_db": 10}, source_size="agreed")
    result = chain.transmit(sb.read_image(sys.argv[1]), trials=3)
    print(f"{result.score('psnr'):.2f} dB in {result.transmission.channel_uses:,.0f} symbols")
