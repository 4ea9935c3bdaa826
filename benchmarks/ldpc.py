"""LDPC decoding against Sionna on the CPU: the same matrices, the same LLRs, and no more frame errors.

Needs `pip install sionna-no-rt`. Sionna runs its default 20 flooding iterations, without `torch.compile`, by the
quickest of its two sum-product rules and of two batch sizes. softbit gets the fewest iterations with which it loses
no more frames.
"""

from timing import seconds, table  # isort: skip

from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy import sparse
from sionna.phy.fec.ldpc import LDPCBPDecoder

import softbit as sb

WIMAX = {"use": "ldpc", "alist": str(Path(__file__).parents[1] / "examples/ldpc/wimax-576-288.alist")}
CASES = [
    ("WiMAX (576, 288) at 2 dB", WIMAX, 288, 2.0, 1024),
    ("Built-in (4096, 3072) at 2.5 dB", {"use": "ldpc", "rate": "3/4"}, 3072, 2.5, 128),
]
TIMED_BITS = 1 << 17


class Case:
    """One batch of noisy frames, and the two libraries' decoders for it."""

    def __init__(self, stage, length, ebn0_db, frames):
        self.stage, self.source = stage, sb.Bits(sb.Randomness(0, range(frames)).bits(length))
        chain = sb.Chain.from_config({"stages": [stage], "channel": {"use": "awgn", "ebn0_db": ebn0_db}})
        self.received = chain.transmit(self.source).received
        self.code = chain.stages[0].plan_stream(self.source.layout(), sb.SideReader()).code
        # Sionna is given the matrix without its shortened columns, and takes LLRs of the opposite sign.
        rows, columns = self.code.matrix.ones()
        whole = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)))
        self.table = whole[:, np.concatenate([self.code.sent, self.code.punctured])]
        self.logits = torch.tensor(np.pad(-self.received.data, ((0, 0), (0, len(self.code.punctured)))))

    def receiver(self, **decoder):
        return sb.Chain.from_config({"stages": [self.stage | {"decoder": decoder}]}).receiver_for(self.source)

    def errors(self, decided):
        return int((decided[:, : self.source.size] != self.source.data).any(axis=1).sum())

    def sionna(self):
        """Return its seconds for each frame, and its frame errors."""
        timed = self.logits[: TIMED_BITS // self.received.size]
        decoders = {rule: LDPCBPDecoder(self.table, cn_update=rule) for rule in ("boxplus-phi", "boxplus")}
        least, rule, batch = min(
            (seconds(partial(in_batches, decoder, timed, batch), 1), rule, batch)
            for rule, decoder in decoders.items()
            for batch in (len(timed) // 8, len(timed))
        )
        return least / len(timed), self.errors(in_batches(decoders[rule], self.logits, batch))

    def softbit(self, most_errors, **decoder):
        """Return its seconds for each frame, its frame errors and its iterations."""
        for iterations in range(5, 101):
            receiver = self.receiver(iterations=iterations, **decoder)
            if (errors := self.errors(receiver.decode(self.received).estimate.data)) <= most_errors:
                break
        return seconds(partial(receiver.decode, self.received)) / self.source.frames, errors, iterations

    def difference(self, iterations=3, frames=8):
        """Return the largest gap between the two libraries' LLRs, when Sionna follows the same layers."""
        layers = np.arange(self.table.shape[0]).reshape(-1, self.code.matrix.lifting)
        peer = LDPCBPDecoder(
            self.table, cn_schedule=layers, num_iter=iterations, hard_out=False, llr_max=1e3, precision="double"
        )
        theirs = -peer(self.logits[:frames].double()).numpy()[:, : self.source.size]
        receiver = self.receiver(use="sum_product", iterations=iterations, early_stop=False, calibrate=False)
        return np.abs(receiver.decode(self.received.take(range(frames))).signals[0].only.data - theirs).max()


def in_batches(decoder, logits, batch):
    with torch.inference_mode():
        return torch.cat([decoder(part) for part in logits.split(batch)]).numpy()


def main():
    torch.set_num_threads(1)
    rows, notes = [], []
    for title, *settings in CASES:
        case = Case(*settings)
        theirs, their_errors = case.sionna()
        megabits, frames = case.source.size / 1e6, case.source.frames
        for name, decoder in (
            ("sum-product", {"use": "sum_product"}),
            ("sum-product, no early stop", {"use": "sum_product", "early_stop": False}),
            ("min-sum", {"use": "min_sum"}),
        ):
            ours, errors, iterations = case.softbit(their_errors, **decoder)
            rows.append((
                f"{title}, {name}",
                f"{megabits / ours:.1f} Mbit/s; {errors} of {frames} frames lost in {iterations} iterations",
                f"Sionna: {megabits / theirs:.3f} Mbit/s; {their_errors} lost",
                f"{theirs / ours:.0f} times as fast",
            ))  # fmt: skip
        notes.append(f"{title}: on the same schedule, LLRs differ from Sionna's by at most {case.difference():.1e}.")
    table(rows)
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
