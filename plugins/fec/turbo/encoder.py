"""The encoder of any turbo code that a `ParallelConcatenation` describes."""

from functools import lru_cache

import numpy as np

from softbit import Array, ParallelConcatenation, TurboBlock, kernel
from softbit.plugins._parts.packets import Equations


def encode_frames(code: ParallelConcatenation, bits: Array) -> Array:
    """Turn `(frames, message bits)` into `(frames, bits sent)`."""
    parts, start, trellis = [], 0, code.trellis
    branches = (trellis.next_states << 1).astype(np.uint64).ravel(), trellis.outputs.ravel(), trellis.tail_inputs
    for block, count in code.runs:
        inputs = np.zeros((len(bits) * count, block.size), np.uint8)
        run = bits[:, start : (start := start + count * block.message_bits)]
        inputs[:, block.message] = run.reshape(-1, block.message_bits)
        if block.check:
            # With zeros in place of the check bits, the syndrome of a CRC is those bits.
            remainders = _equations(block).syndromes(inputs)
            inputs[:, block.message.stop :] = remainders >> np.arange(block.check_bits, dtype=np.uint64)[::-1] & 1
        words = np.empty((len(inputs), code.word_length(block)), np.uint8)
        _encode(inputs, block.interleaver, *branches, trellis.n, words)
        whole = len(block.sent) == words.shape[1] and bool((block.sent[1:] > block.sent[:-1]).all())
        parts.append((words if whole else words.take(block.sent, axis=1)).reshape(len(bits), count * len(block.sent)))
    return parts[0] if len(parts) == 1 else np.concatenate([bits[:, :0], *parts], axis=1)


@lru_cache(maxsize=32)
def _equations(block: TurboBlock) -> Equations:
    assert block.check
    return Equations.of(block.check, np.array([block.size]))


@kernel(_nrt=False)
def _encode(
    inputs: Array, interleaver: Array, onward: Array, outputs: Array, tail_inputs: Array, n: int, words: Array
) -> None:
    """A branch is numbered `2 * state + input`. `onward` gives the first branch of the state to which it leads."""
    size, width = len(interleaver), 2 * n - 1
    tail = (words.shape[1] - size * width) // (2 * n)
    for block in range(len(inputs)):
        message, word = inputs[block], words[block]
        first = second = np.uint64(0)
        for i in range(size):
            first, second = first | message[i], second | message[np.uint64(interleaver[i])]
            if n == 2:  # the usual case, without an inner loop
                word[3 * i], word[3 * i + 1], word[3 * i + 2] = message[i], outputs[first] & 1, outputs[second] & 1
            else:
                both = outputs[first] << n - 1 | outputs[second] & (1 << n - 1) - 1
                for j in range(width):
                    word[i * width + j] = both >> width - 1 - j & 1
            first, second = onward[first], onward[second]
        place = size * width
        for branch in (first, second):
            for _ in range(tail):
                branch |= np.uint64(tail_inputs[branch >> np.uint64(1)])
                for j in range(n):
                    word[place + j] = outputs[branch] >> n - 1 - j & 1
                branch, place = onward[branch], place + n
