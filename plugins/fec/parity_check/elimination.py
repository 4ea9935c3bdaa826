"""An encoder for any parity-check matrix, of full rank or not.

Most parity bits follow one by one, each from a check whose other bits are known. The checks that are left over
make a small dense system (Richardson and Urbanke, "Efficient encoding of low-density parity-check codes", 2001).

The message takes the leftmost columns that can hold it, so the code of a standard is systematic as published.
"""

import numpy as np
import scipy

from softbit import Array, CheckMatrix, ConfigError, kernel

_LARGEST_SYSTEM = 1 << 31
_ONE = np.uint64(1)


class Elimination:
    """A matrix, solved for its parity bits. `message` lists the columns that are left free."""

    def __init__(self, matrix: CheckMatrix) -> None:
        self.matrix = matrix
        rows, columns = matrix.ones()
        table = scipy.sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), matrix.shape)
        by_column = table.tocsc()
        # Each check, with the bit that it determines or else -1, in an order in which they can be used.
        order, targets = _peel(*map(_wide, (table.indptr, table.indices, by_column.indptr, by_column.indices)))
        steps = table[order[targets >= 0]]
        self._steps = _wide(steps.indptr), _wide(steps.indices), targets[targets >= 0]
        self._solved, self._system = _reduced(self._leftover(table[order[targets < 0]]))
        self.message = np.setdiff1d(np.arange(matrix.shape[1]), np.concatenate([targets, self._solved]))

    def _leftover(self, checks: "scipy.sparse.csr_array") -> Array:
        """Return these checks as packed rows, rewritten without the bits that the steps determine."""
        count, size = checks.shape
        if count * size > _LARGEST_SYSTEM:
            raise ConfigError(
                f"Encoding would take a dense system of {count:,} by {size:,} bits, past the limit of "
                f"{_LARGEST_SYSTEM:,}. Order the columns so that the parity part, at the right, is nearly triangular."
            )
        rows, columns = checks.nonzero()
        by_bit = np.zeros((size, -(-count // 64)), np.uint64)
        np.bitwise_or.at(by_bit, (columns, rows // 64), _ONE << (rows % 64).astype(np.uint64))
        _substitute_back(*self._steps, by_bit)
        groups = [_packed(_unpacked(by_bit[:, [word]]).T) for word in range(by_bit.shape[1])]
        return np.concatenate([_packed(np.zeros((0, size), np.uint8)), *groups])[:count]

    def complete(self, words: Array) -> None:
        """Fill in the parity bits of `(words, columns)` bytes, which are zero so far."""
        _complete(*self._steps, self._solved, self._system, _packed(words), words)


def _wide(indices: Array) -> Array:
    return indices.astype(np.int64)


def _packed(bits: Array) -> Array:
    padded = np.pad(np.packbits(bits, axis=1, bitorder="little"), ((0, 0), (0, -bits.shape[1] % 64 // 8)))
    return np.ascontiguousarray(padded).view("<u8")


def _unpacked(words: Array) -> Array:
    return np.unpackbits(words.view(np.uint8), axis=1, bitorder="little")


def _reduced(system: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination with the rightmost pivots. Return their columns, and the rows that have one."""
    pivots = np.full(len(system), -1)
    for row, equation in enumerate(system):
        if len(filled := np.flatnonzero(equation)):
            word = filled[-1]
            bit = int(equation[word]).bit_length() - 1
            others = np.flatnonzero(system[:, word] >> np.uint64(bit) & _ONE)
            system[others[others != row], : word + 1] ^= equation[: word + 1]
            pivots[row] = 64 * word + bit
    return pivots[pivots >= 0], system[pivots >= 0]


@kernel
def _peel(row_starts: Array, row_bits: Array, column_starts: Array, column_checks: Array) -> tuple[Array, Array]:
    """Take bits as given from left to right, and use each check as soon as it has just one unknown bit."""
    checks, size = len(row_starts) - 1, len(column_starts) - 1
    unknown, known = np.empty(checks, np.int64), np.zeros(size, np.int64)
    order, targets = np.empty(checks, np.int64), np.empty(checks, np.int64)
    ready = used = leftmost = 0
    for check in range(checks):
        unknown[check] = row_starts[check + 1] - row_starts[check]
        if unknown[check] <= 1:
            order[ready] = check
            ready += 1
    while used < checks:
        bit = -1
        if used < ready:
            for entry in range(row_starts[order[used]], row_starts[order[used] + 1]):
                if not known[row_bits[entry]]:
                    bit = row_bits[entry]
            targets[used] = bit
            used += 1
        else:
            while known[leftmost]:
                leftmost += 1
            bit = leftmost
        if bit >= 0:
            known[bit] = 1
            for entry in range(column_starts[bit], column_starts[bit + 1]):
                unknown[column_checks[entry]] -= 1
                if unknown[column_checks[entry]] == 1:
                    order[ready] = column_checks[entry]
                    ready += 1
    return order, targets


@kernel(_nrt=False)
def _substitute_back(starts: Array, bits: Array, targets: Array, by_bit: Array) -> None:
    """Add each step's check, the last first, to the equations that hold the bit which it determines."""
    for step in range(len(targets) - 1, -1, -1):
        for word in range(by_bit.shape[1]):
            holders = by_bit[targets[step], word]
            for entry in range(starts[step], starts[step + 1]):
                by_bit[bits[entry], word] ^= holders


@kernel(_nrt=False)
def _complete(
    starts: Array, bits: Array, targets: Array, solved: Array, system: Array, packed: Array, words: Array
) -> None:
    for word in range(len(words)):
        for row in range(len(solved)):
            overlap = np.uint64(0)
            for i in range(system.shape[1]):
                overlap ^= system[row, i] & packed[word, i]
            for fold in range(6):
                overlap ^= overlap >> np.uint64(32 >> fold)
            words[word, solved[row]] = overlap & _ONE
        for step in range(len(targets)):
            parity = 0
            for entry in range(starts[step], starts[step + 1]):
                parity ^= words[word, bits[entry]]
            words[word, targets[step]] = parity
