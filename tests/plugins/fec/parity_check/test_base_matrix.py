import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit import ConfigError

SHIFTS = np.array([[0, 3, -1, 1, 0, -1], [2, -1, 4, 0, 0, 0], [4, 1, 2, 1, -1, 0]])
TEXT = "0 3 -1 1 0 -1\n2 -1 4 0 0 0\n4 1 2 1 -1 0\n"


def coder(folder, content, **keys):
    (path := folder / "my table.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return sb.Coder({"use": "ldpc", "base_matrix": str(path), **keys})


def lifted(shifts, lifting):
    return np.block([[np.roll(np.eye(lifting, dtype=int), s, axis=1) * (s >= 0) for s in row] for row in shifts])


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("-1", "-").replace(" ", "\t").replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("-1", "NaN").replace(" ", ","),
        TEXT.replace("-1", "\u22121").replace(" ", ";").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        f"Rate 1/2 base matrix\n\n# from the paper\n{TEXT}\n",
        "H = [" + TEXT.replace("\n", ";\n") + "];",
        "H = [" + TEXT.strip().replace("\n", "; ") + "];",
        f"H = np.array({SHIFTS.tolist()})",
        "int h[3][6] = {\n" + "".join("{" + row.replace(" ", ", ") + "},\n" for row in TEXT.splitlines()) + "};",
        "\n".join(" ".join(f"{shift:.18e}" for shift in row) for row in SHIFTS),
        f"6 3 5\n\n{TEXT}",
        f"```\n{TEXT.replace('-1', '(1)')}```",
        np.array2string(SHIFTS, max_line_width=12),
        "H = [0 3 -1 ...\n 1 0 -1; ...\n 2 -1 4 0 0 0\n 4, 1, 2, 1, -1, 0];",
    ],
    ids=lambda _: "",
)
def test_a_table_as_people_save_it_gives_its_code(tmp_path, content):
    words = coder(tmp_path, content, lifting=5).encode(np.eye(15, dtype=int))
    assert np.array_equal(words[:, :15], np.eye(15)) and not (words @ lifted(SHIFTS, 5).T % 2).any()


def test_aff3cts_format_gives_the_lifting_and_the_punctured_columns(tmp_path):
    message = np.eye(15, dtype=int)
    words = coder(tmp_path, TEXT, lifting=5).encode(message)
    assert np.array_equal(coder(tmp_path, f"6 3 5\n{TEXT}\n1 0 1 1 1 1").encode(message), words[:, np.r_[:5, 10:30]])


@given(st.integers(1, 4), st.integers(1, 4), st.sampled_from([1, 2, 7, 33]), st.integers(0, 999))
def test_any_table_gives_words_that_satisfy_it(tmp_path_factory, height, spare, lifting, seed):
    rng = np.random.default_rng(seed)
    shifts = rng.integers(-1, lifting, (height, height + spare))
    code = coder(tmp_path_factory.mktemp("table"), "\n".join(map(str, shifts.tolist())), lifting=lifting)
    message = rng.integers(2, size=(4, len(code.description(1).message)))
    words = code.encode(message)
    assert not (words @ lifted(shifts, lifting).T % 2).any()
    assert np.array_equal(code.decode(words, length=message.shape[1]), message)


@pytest.mark.parametrize(
    ("content", "keys", "complaint"),
    [
        ("", {"lifting": 5}, "no table"),
        (TEXT, {}, "as `lifting`"),
        (TEXT[:-4], {"lifting": 5}, "Line 3 has 5 entries, but line 1 has 6"),
        (TEXT.replace("4 0", "4 x"), {"lifting": 5}, "Line 2 holds 'x'"),
        (TEXT.replace("0 3", "0.5 3"), {"lifting": 5}, "Line 1 holds '0.5'"),
        (TEXT.replace(" ", ",").replace("-1", "", 1), {"lifting": 5}, "Line 1 holds ''"),
        (str(SHIFTS.tolist())[:-12], {"lifting": 5}, "cut short"),
        ("#REF!" + TEXT[1:], {"lifting": 5}, "Line 1 holds '#REF!'"),
        (f"6 4 5\n{TEXT}", {}, "promises 6 columns, 4 rows"),
        ("0 -1\n-1 0\n1 2", {"lifting": 5}, "no bit for a message"),
        ("0 " * 100, {"lifting": 1 << 16}, "the most is 10,485"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, keys, complaint):
    with pytest.raises(ConfigError, match=complaint) as error:
        coder(tmp_path, content, **keys)
    assert "my table.txt" in str(error.value)


def test_a_row_that_may_number_the_columns_draws_a_notice(tmp_path):
    with pytest.warns(sb.SoftbitWarning, match="counts up"):
        coder(tmp_path, f"0 1 2 3 4 5\n{TEXT}", lifting=7)


def test_shifts_beyond_the_lifting_draw_a_notice(tmp_path):
    with pytest.warns(sb.SoftbitWarning, match="modulo the lifting, 3"):
        words = coder(tmp_path, TEXT, lifting=3).encode(np.eye(9, dtype=int))
    assert not (words @ lifted(SHIFTS, 3).T % 2).any()
