from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from softbit import Bits, Chain, CheckMatrix, ConfigError, SoftbitWarning
from softbit.plugins.fec import format_alist, parse_alist
from softbit.plugins.fec.parity_check.elimination import Elimination

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
TEXT = (
    "7 3\n3 4\n2 2 2 3 1 1 1\n4 4 4\n"
    "1 2 0\n1 3 0\n2 3 0\n1 2 3\n1 0 0\n2 0 0\n3 0 0\n"
    "1 2 4 5\n1 3 4 6\n2 3 4 7\n"
)  # fmt: skip


def dense(matrix):
    table = np.zeros(matrix.shape, np.int64)
    table[matrix.ones()] = 1
    return table


def rank(table):
    basis = []
    for row in table:
        value = int("".join(map(str, row)), 2)
        for known in basis:
            value = min(value, value ^ known)
        basis += [value] * (value > 0)
    return len(basis)


def chain(folder, content, **keys):
    (path := folder / "my code.alist").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Chain.from_config({"stages": [{"use": "ldpc", "alist": str(path), **keys}]})


def test_the_hamming_code_is_read_and_written():
    assert np.array_equal(dense(parse_alist(TEXT)), HAMMING)
    assert format_alist(CheckMatrix.from_dense(HAMMING)) == TEXT


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace(" 0", ""),
        TEXT.replace("\n", " \r\n\r\n").replace(" ", "\t"),
        TEXT.replace("\n", "\r").rstrip(),
        TEXT.replace(" ", ",\xa0"),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        f"# Größe 7\n% from MATLAB\n{TEXT}".encode("cp1252"),
    ],
    ids=["clean", "unpadded", "tabs", "cr", "commas", "bom", "utf16", "comments"],
)
def test_a_file_as_people_save_it_gives_the_same_code(tmp_path, content):
    assert chain(tmp_path, content).encode(Bits([1, 0, 1, 1])).wire.data.tolist() == [[1, 0, 1, 1, 0, 1, 0]]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "starts with its numbers"),
        ("999999999 999999999 3 4", "ends within the degrees"),
        (TEXT[:-8], "cut short"),
        (TEXT.replace("1 2 4 5", "1 2 4.5 5"), "Line 12 holds '4.5'"),
        (TEXT.replace("4 4 4", "4 4 3"), "sum to 12, but its checks' to 11"),
        (TEXT.replace("1 2 4 5", "1 2 4 9"), "check 1 names bit 9 of 7"),
        (TEXT.replace("1 2 4 5", "1 2 4 4"), "check 1 names bit 4 twice"),
        (TEXT.replace("1 2 4 5", "1 2 4 6"), "whether check 1 holds bit 5"),
        (format_alist(CheckMatrix.from_dense(HAMMING.T)), "other way round"),
        (bytes(range(256)), "Line 1 holds"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, complaint):
    with pytest.raises(ConfigError, match=complaint) as error:
        chain(tmp_path, content)
    assert "my code.alist" in str(error.value)


def test_a_file_and_a_rate_exclude_each_other(tmp_path):
    with pytest.raises(ConfigError, match="fixes the code"):
        chain(tmp_path, TEXT, rate="1/2")


@pytest.mark.parametrize(("length", "coded"), [(0, 0), (1, 4), (4, 7), (5, 11), (11, 20)])
def test_a_frame_of_any_length_is_dealt_into_shortened_words(tmp_path, length, coded):
    source = Bits(np.random.default_rng(0).integers(2, size=(3, length)))
    result = chain(tmp_path, TEXT).transmit(source)
    assert result.transmission.wire.size == coded
    assert np.array_equal(result.estimate.data, source.data)


@given(st.integers(1, 80), st.integers(1, 150), st.sampled_from([0.02, 0.1, 0.5]), st.integers(0, 99))
def test_any_matrix_is_encoded_at_its_true_rank(checks, size, density, seed):
    rng = np.random.default_rng(seed)
    table = (rng.random((checks, size)) < density).astype(np.int64)
    table = np.vstack([table, table[0] ^ table[-1]])
    solution = Elimination(parse_alist(format_alist(CheckMatrix.from_dense(table))))
    assert size - len(solution.message) == rank(table)
    columns = solution.message
    words = np.zeros((5, size), np.uint8)
    words[:, columns] = message = rng.integers(2, size=(5, len(columns)))
    solution.complete(words)
    assert not (words @ table.T % 2).any() and np.array_equal(words[:, columns], message)


def test_wimax_is_seen_to_be_quasi_cyclic_and_is_systematic_as_published():
    matrix = parse_alist((Path(__file__).parents[4] / "examples/ldpc/wimax-576-288.alist").read_text())
    assert (matrix.height, matrix.width, matrix.lifting, len(matrix.rows)) == (12, 24, 24, 76)
    assert np.array_equal(Elimination(matrix).message, np.arange(288))


def square_parities(side):
    """The parities of a square's rows and columns. One of them is redundant."""
    eye, ones = np.eye(side, dtype=int), np.ones(side, int)
    return np.vstack([np.kron(eye, ones), np.kron(ones, eye)])


@pytest.mark.parametrize("side", [3, 4, 9])
def test_a_file_with_the_checks_first_is_never_taken_for_another_code(tmp_path, side):
    table, message = square_parities(side), Bits(np.eye((side - 1) ** 2, dtype=int))
    text = format_alist(CheckMatrix.from_dense(table.T))
    with pytest.raises(ConfigError, match='alist_order = "checks"'):
        chain(tmp_path, text)
    words = chain(tmp_path, text, alist_order="checks").encode(message).wire.data
    assert words.shape[1] == side**2 and words.any(axis=1).all() and not (words @ table.T % 2).any()


def test_more_checks_than_bits_are_taken_once_the_order_is_said(tmp_path):
    text = format_alist(CheckMatrix.from_dense(np.vstack([HAMMING] * 3)))
    with pytest.warns(SoftbitWarning, match="other way round"):
        doubted = chain(tmp_path, text).encode(Bits([1, 0, 1, 1])).wire.data
    sure = chain(tmp_path, text, alist_order="bits").encode(Bits([1, 0, 1, 1])).wire.data
    assert doubted.tolist() == sure.tolist() == [[1, 0, 1, 1, 0, 1, 0]]
