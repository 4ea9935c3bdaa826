"""Parity-check matrices in MacKay's alist format.

A file gives the numbers of bits and of checks, the largest degree of each, the degree of every bit and of every
check, then the checks of each bit and the bits of each check, counted from 1. Zeros may pad those lists.
"""

import re

import numpy as np

from softbit import Array, CheckMatrix, ConfigError

_DIGITS_ALONE = bytes(byte if byte in b"0123456789" else ord(" ") for byte in range(256))


def parse_alist(text: str, checks_first: bool = False) -> CheckMatrix:
    """Return the matrix of an alist file's text, with any quasi-cyclic structure that it has.

    `#` and `%` start comments. `checks_first` reads a file that gives the checks wherever the format has the bits,
    as some programs write it. A fault raises `ConfigError`.

    >>> parse_alist("3 1  1 3  1 1 1  3  1 1 1  1 2 3").shape
    (1, 3)
    """
    numbers = _numbers(text)
    if len(numbers) < 4 or not numbers[:2].all():
        raise ConfigError("An alist file starts with its numbers of bits and of checks, and their largest degrees.")
    bits, checks = int(numbers[0]), int(numbers[1])
    if len(numbers) < 4 + bits + checks:
        raise ConfigError(f"It ends within the degrees of its {bits:,} bits and {checks:,} checks.")
    bit_degrees, check_degrees, lists = np.split(numbers[4:], [bits, bits + checks])
    lists, ones = lists[lists > 0] - 1, int(bit_degrees.sum())
    if ones != check_degrees.sum():
        raise ConfigError(f"Its bits' degrees sum to {ones:,}, but its checks' to {check_degrees.sum():,}.")
    if len(lists) != 2 * ones:
        raise ConfigError(
            f"Its degrees call for {2 * ones:,} indices, but it has {len(lists):,}. "
            "It is cut short, has a line too many, or counts from 0 instead of 1."
        )
    by_bit = _places(bit_degrees, lists[:ones], checks, "bit", "check")
    by_check = _places(check_degrees, lists[ones:], bits, "check", "bit")
    columns, rows = np.divmod(by_bit, checks)
    if len(odd := np.setxor1d(rows * bits + columns, by_check)):
        check, bit = divmod(int(odd[0]), bits)
        raise ConfigError(f"Its two sets of lists disagree on whether check {check + 1} holds bit {bit + 1}.")
    if checks_first:
        return CheckMatrix.from_ones((bits, checks), columns, rows)
    return CheckMatrix.from_ones((checks, bits), rows, columns)


def format_alist(matrix: CheckMatrix) -> str:
    """Return the text of a matrix's alist file: bits first, with its lists padded by zeros.

    >>> format_alist(CheckMatrix.from_dense([[1, 1]])).splitlines()
    ['2 1', '1 2', '1 1', '2', '1', '1', '1 2']
    """
    (checks, bits), (rows, columns) = matrix.shape, matrix.ones()
    tables = [_padded(columns, rows, bits), _padded(rows, columns, checks)]
    lines = [[bits, checks], [table.shape[1] for table in tables]]
    lines += [np.count_nonzero(table, axis=1).tolist() for table in tables]
    lines += [line for table in tables for line in table.tolist()]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def _numbers(text: str) -> Array:
    plain = re.sub(r"[#%].*", "", text)
    if odd := re.search(r"[^\s,;]*[^0-9\s,;][^\s,;]*|[0-9]{10,}", plain):
        line = plain.count("\n", 0, odd.start()) + 1
        raise ConfigError(f"Line {line} holds {odd[0]!r:.30}, where a whole number from 0 to 999999999 belongs.")
    digits = plain.encode("ascii", "replace").translate(_DIGITS_ALONE).strip()
    return np.fromstring(digits, np.int64, sep=" ") if digits else np.zeros(0, np.int64)


def _places(degrees: Array, members: Array, limit: int, owner: str, member: str) -> Array:
    """Return `owner * limit + member` for every entry of one set of lists."""
    owners = np.repeat(np.arange(len(degrees)), degrees)
    if len(beyond := np.flatnonzero(members >= limit)):
        at = beyond[0]
        raise ConfigError(f"The list of {owner} {owners[at] + 1} names {member} {members[at] + 1} of {limit:,}.")
    places = np.sort(owners * limit + members)
    if len(twice := places[1:][np.diff(places) == 0]):
        raise ConfigError(f"The list of {owner} {twice[0] // limit + 1} names {member} {twice[0] % limit + 1} twice.")
    return places


def _padded(owners: Array, members: Array, count: int) -> Array:
    order = np.lexsort((members, owners))
    owners, members = owners[order], members[order]
    ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
    table = np.zeros((count, ranks.max(initial=0) + 1), np.int64)
    table[owners, ranks] = members + 1
    return table
