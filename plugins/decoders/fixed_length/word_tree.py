"""From the LLRs of fixed-length words to the likelihoods of symbols, and from beliefs in symbols back to LLRs.

Both are sums over words. They run on the code's binary tree, in which a subtree whose words all stand for one
symbol is a single leaf. A class of a thousand consecutive words thus costs about as much as twenty words.
"""

import numpy as np

from softbit import CERTAIN_LLR, Array, Codebook, ConfigError, kernel

NEGLIGIBLE = 1e-24
"""A probability this small, times the smallest of a source model, is still a normal float32."""

_SURE_LLR = 60.0
_TINY = 1e-290


class WordTree:
    """A fixed-length code. A symbol may have many words, all equally likely, or none."""

    def __init__(self, codebook: Codebook, alphabet: int) -> None:
        width = codebook.fixed_length if len(codebook.words) else 0
        if width is None:
            raise ConfigError(
                f"This decoder needs words of one length, but these have {codebook.lengths.min()} to "
                f"{codebook.lengths.max()} bits. Use the stage flc, or a decoder of variable-length codes: vlc_map."
            )
        self.width, self.alphabet = width, alphabet
        known = np.flatnonzero(codebook.symbols < alphabet)
        known = known[np.argsort(codebook.words[known])]
        words, symbols = codebook.words[known].astype(np.int64), codebook.symbols[known].astype(np.int64)
        counts = np.bincount(symbols, minlength=alphabet)
        self._shares = np.where(counts > 0, 1 / np.maximum(counts, 1), 0.0)
        self._nodes = _nodes(words, symbols, width)

    def likelihoods(self, llrs: Array, count: int) -> Array:
        """Return p(received | symbol), scaled to a sum of one, as `(frames, count, alphabet)`."""
        if self.alphabet == 1:
            return np.ones((len(llrs), count, 1), np.float32)
        likelihoods = np.empty((len(llrs), count, self.alphabet), np.float32)
        _likelihoods(self._words(llrs, count), self._nodes, self._shares, likelihoods.reshape(-1, self.alphabet))
        return likelihoods

    def extrinsic(self, llrs: Array, beliefs: Array) -> Array:
        """Return what a word's other bits, and `beliefs` in its symbol that come from elsewhere, say of each bit."""
        frames, count, _ = beliefs.shape
        words = _extrinsic(self._words(llrs, count), self._nodes, self._shares, beliefs.reshape(-1, self.alphabet))
        extrinsic = np.zeros(llrs.shape, np.float32)
        extrinsic[:, : count * self.width] = words.reshape(frames, count * self.width)
        return extrinsic

    def _words(self, llrs: Array, count: int) -> Array:
        """Return the probabilities of 0 and 1 for each bit, as `(words, 2 * width)`."""
        bits = llrs[:, : count * self.width].astype(np.float64).clip(-_SURE_LLR, _SURE_LLR)
        odds = np.exp(bits)
        one = 1 / (1 + odds)
        return np.stack([odds * one, one], axis=-1).reshape(len(llrs) * count, 2 * self.width)


def _nodes(words: Array, symbols: Array, width: int) -> Array:
    """Return the tree of these sorted words, root first, with a row `(parent, branch, symbol)` for each node.

    `branch` is twice the position of the bit that leads to the node, plus its value. An inner node has symbol -1.
    """
    levels, total = [np.zeros((0, 3), np.int64)], 0
    parents = np.zeros(len(words), np.int64)
    for depth in range(width + 1):
        if not len(words):
            break
        prefixes, first, group, sizes = np.unique(words >> width - depth, True, True, True)
        alike = np.minimum.reduceat(symbols, first) == np.maximum.reduceat(symbols, first)
        leaf = alike & ((sizes >= 1 << width - depth) | (depth == width))
        levels.append(
            np.column_stack([parents[first], 2 * depth - 2 + prefixes % 2, np.where(leaf, symbols[first], -1)])
        )
        words, symbols, parents = (values[~leaf[group]] for values in (words, symbols, total + group))
        total += len(prefixes)
    return np.concatenate(levels)


@kernel
def _likelihoods(bits: Array, nodes: Array, shares: Array, out: Array) -> None:
    reach = np.ones(len(nodes))
    sums = np.empty(len(shares))
    for t in range(len(out)):
        sums[:] = 0
        for node in range(1, len(nodes)):
            reach[node] = reach[np.uint64(nodes[node, 0])] * bits[t, np.uint64(nodes[node, 1])]
            if nodes[node, 2] >= 0:
                sums[np.uint64(nodes[node, 2])] += reach[node]
        total = 0.0
        for a in range(len(sums)):
            sums[a] *= shares[a]
            total += sums[a]
        if total < _TINY:  # no word fits the bits, or one symbol has all the words: all that have one are alike
            for a in range(len(sums)):
                sums[a] = 1.0 if shares[a] else _TINY
            total = sums.sum()
        scale = 1 / total
        for a in range(len(sums)):
            share = sums[a] * scale
            out[t, a] = share if share > NEGLIGIBLE else 0.0


@kernel
def _extrinsic(bits: Array, nodes: Array, shares: Array, beliefs: Array) -> Array:
    width = bits.shape[1] // 2
    out = np.empty((len(bits), width), np.float32)
    reach, worth = np.ones(len(nodes)), np.empty(len(nodes))
    branches, ended = np.empty(2 * width), np.empty(width)
    for t in range(len(bits)):
        for node in range(1, len(nodes)):
            reach[node] = reach[nodes[node, 0]] * bits[t, nodes[node, 1]]
        worth[:], branches[:], ended[:] = 0, _TINY, 0
        for node in range(len(nodes) - 1, 0, -1):
            parent, branch, symbol = nodes[node, 0], nodes[node, 1], nodes[node, 2]
            if symbol >= 0:
                worth[node] = beliefs[t, symbol] * shares[symbol]
                ended[branch >> 1] += reach[node] * worth[node]
            branches[branch] += reach[parent] * worth[node]
            worth[parent] += bits[t, branch] * worth[node]
        # Below a leaf, either value of a bit is as good as the other.
        free = 0.0
        for i in range(width):
            llr = np.log((branches[2 * i] + free) / (branches[2 * i + 1] + free))
            out[t, i] = min(max(llr, -CERTAIN_LLR), CERTAIN_LLR)
            free += ended[i]
    return out
