import errno
import io
import os
import shutil
import threading
import zipfile
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

from softbit import InputError, OutputFolder, check_output, collected_notices, write_file


@pytest.fixture(params=["attributes", "cache"], autouse=True)
def notices(request, monkeypatch, tmp_path):
    """Each test runs on a file system with extended attributes, and on one without."""

    def unsupported(*_):
        raise OSError(errno.ENOTSUP, "not supported")

    if request.param == "cache":
        monkeypatch.setattr(os, "setxattr", unsupported, raising=False)
    monkeypatch.chdir(tmp_path)
    with collected_notices() as told:
        yield told


def contents(folder="."):
    files = (file for file in Path(folder).rglob("*") if file.is_file() and file.name != ".softbit-files.json")
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def picture(kind):
    PIL.Image.new("RGB", (8, 8), "red").save(file := io.BytesIO(), kind)
    return file.getvalue()


def document():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("word/document.xml", "<w/>")
    return file.getvalue()


def test_own_output_and_an_empty_file_are_replaced_in_silence(notices):
    Path("out.bin").touch()
    write_file("out.bin", b"first")
    Path("out.bin").chmod(0o600)
    write_file("out.bin", b"second")
    assert contents() == {"out.bin": b"second"} and not notices
    assert Path("out.bin").stat().st_mode & 0o777 == 0o600


def test_a_users_file_and_an_edited_result_are_set_aside(notices):
    Path("a.csv").write_bytes(b"mine")
    write_file("a.csv", b"1,2")
    before = Path("a.csv").stat()
    Path("a.csv").write_bytes(b"1,3")
    os.utime("a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    write_file("a.csv", b"4,5")
    assert contents() == {"a.csv": b"4,5", "a.old1.csv": b"mine", "a.old2.csv": b"1,3"}
    assert "a.old1.csv" in notices[0] and "a.old2.csv" in notices[1]


def test_a_result_that_was_renamed_or_made_read_only_is_the_users():
    write_file("a", b"1")
    Path("a").rename("best")
    write_file("b", b"2")
    Path("b").chmod(0o444)
    write_file("best", b"3")
    write_file("b", b"4")
    assert contents() == {"best": b"3", "best.old1": b"1", "b": b"4", "b.old1": b"2"}


def test_an_exact_copy_does_not_make_the_original_ours():
    Path("a.pgm").write_bytes(b"original")
    write_file("a.pgm", b"original")
    write_file("a.pgm", b"damaged")
    assert contents() == {"a.pgm": b"damaged", "a.old1.pgm": b"original"}


def test_links_and_pipes_stay_what_they_are():
    Path("link").symlink_to("target")
    write_file("link", b"1")
    write_file("link", b"2")
    assert Path("link").is_symlink() and contents() == {"link": b"2", "target": b"2"}
    os.mkfifo("pipe")
    (writer := threading.Thread(target=write_file, args=("pipe", b"3"))).start()
    assert Path("pipe").read_bytes() == b"3"
    writer.join()


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
def test_a_failed_write_leaves_what_was_there(monkeypatch, step):
    def full(file, _):
        file.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("a").write_bytes(b"mine")
    monkeypatch.setattr(Path, step, full)
    with pytest.raises(InputError, match="Cannot write a: No space"):
        write_file("a", b"new")
    assert contents() == {"a": b"mine"}


@pytest.mark.parametrize(
    "content",
    [
        *map(picture, ["PNG", "JPEG", "TIFF", "GIF", "BMP", "WEBP", "AVIF", "JPEG2000", "PPM"]),
        b"\0\0\0\x18ftypheic\0\0\0\0mif1heic",
        document(),
        b"%PDF-1.7\n\xe2\xe3\0",
        "Chapter 1. Übertragung über gestörte Kanäle\n".encode(),
        "Chapter 1".encode("utf-16"),
    ],
    ids=lambda content: ascii(content[:8]),
)
def test_a_stream_is_not_written_over_something_else(content):
    Path("file").write_bytes(content)
    with pytest.raises(InputError, match="would be lost"):
        check_output("file")
    check_output("file", like=content)


def test_a_stream_of_unknown_origin_is_not_refused():
    rng = np.random.default_rng(0)
    for length in rng.integers(16, 700, 300):
        Path("file").write_bytes(rng.bytes(length))
        check_output("file")
    with pytest.raises(InputError, match="the input as well"):
        check_output("file", Path("file").absolute())


def written(folder, files, **options):
    with OutputFolder(folder, **options) as output:
        for name, content in files.items():
            output.write(name, content)


def test_a_folder_keeps_edits_and_drops_stale_results_even_after_copying(notices):
    written("a", {"kept": b"1", "edited.tex": b"2", "old/stale": b"3", "stale.png": b"4"})
    shutil.copytree("a", "b", copy_function=shutil.copyfile)
    for name in ("edited.tex", "stale.png", "notes"):
        Path("b", name).write_bytes(b"mine")
    written("b", {"kept": b"5", "edited.tex": b"6"})
    assert contents("b") == {"kept": b"5", "edited.tex": b"6"} | dict.fromkeys(
        ["edited.old1.tex", "stale.old1.png", "notes"], b"mine"
    )
    assert not Path("b/old").exists() and len(notices) == 1


def test_an_interrupted_writing_removes_nothing():
    written("a", {"x": b"1", "y": b"2"})
    with pytest.raises(InputError, match="no name within"):
        written("a", {"x": b"3", "../z": b"4"})
    written("a", {"w": b"5"}, prune=False)
    assert contents() == {"a/x": b"3", "a/y": b"2", "a/w": b"5"}


@pytest.mark.parametrize("ledger", ['{"../outside": "", "link/outside": ""}', "[1]", "{", '{"x": 1}'])
def test_a_wrong_list_of_files_does_no_harm(ledger):
    Path("a").mkdir()
    Path("a/link").symlink_to("..")
    Path("outside").write_bytes(b"mine")
    Path("a/.softbit-files.json").write_text(ledger)
    written("a", {"x": b"1"})
    assert Path("outside").read_bytes() == b"mine"
