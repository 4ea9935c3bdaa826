"""What the allocator of the study `link` chooses for a picture, and the PSNR of the mean error that it predicts.

python examples/layered_prediction.py PICTURE
"""

import math
import sys

import softbit as sb
from softbit.plugins.fec import expected_mse
from softbit.studies import Study

picture, study = sb.read_image(sys.argv[1]), Study.load("link")
print("| Chain | BER | bpp | Packets in each code | Header bits | Without errors | Predicted |\n" + "|---" * 7 + "|")
for name, p in (("pswic-eep", 0.01), ("pswic-uep", 0.01), ("pswic-uep", 0.001)):
    for bpp in (0.25, 0.5, 1.0):
        keys = {"channel": {"use": "bsc", "p": p}, "budget": {"bpp": bpp}}
        chain = sb.Chain.from_config(dict(study.chain(name)) | keys)
        sent = chain.encode(picture)
        step = sent.steps[-1]
        rates = [getattr(stages[-1], "rate", "1") for stages in step.stage.codes]
        packets = ", ".join(f"{count} at {rates[code]}" for code, count in step.notes["packets"].items())
        clean = sb.Result(sent, sent.wire, chain.matched_receiver(sent).decode(sent.wire)).score("psnr")
        predicted = 10 * math.log10(picture.peak**2 / expected_mse(chain, sent))
        headers = f"{sent.side_bits} + {step.notes['header_bits']}"
        print(f"| `{name}` | {p} | {bpp} | {packets} | {headers} | {clean:.2f} | {predicted:.2f} |")
