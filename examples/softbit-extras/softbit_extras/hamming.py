"""An FECCode."""

import numpy as np

from softbit import Bits, Decoding, Encoding, FECCode, StreamPlan

PARITY = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]], np.uint8)


class Hamming(FECCode):
    """The (7, 4) Hamming code, which corrects one error in each block."""

    name = "hamming"

    def encode_stream(self, stream: Bits, context: Encoding) -> Bits:
        blocks = -(-stream.size // 4)
        data = np.pad(stream.data, ((0, 0), (0, 4 * blocks - stream.size))).reshape(stream.frames, blocks, 4)
        words = np.concatenate([data, data @ PARITY % 2], axis=2)
        return Bits(words.reshape(stream.frames, 7 * blocks), priority=stream.priority)

    def decode_stream(self, received: Bits, plan: StreamPlan, context: Decoding) -> Bits:
        words = received.data.reshape(received.frames, received.size // 7, 7)
        syndromes = (words[..., :4] @ PARITY + words[..., 4:]) % 2
        data = words[..., :4] ^ (syndromes[..., None, :] == PARITY).all(axis=-1)
        return Bits(data.reshape(received.frames, 4 * words.shape[1])[:, : plan.source.size])
