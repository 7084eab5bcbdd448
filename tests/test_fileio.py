"""A whole file is written, or nothing changes."""

import errno
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bci_server.fileio import WriteError, numbered, write_file

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links, pipes and permissions")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("has_links", [True, False])
def test_of_many_writers_one_gets_the_name(tmp_path, monkeypatch, has_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    def wins(content):
        try:
            write_file(tmp_path / "new" / "file", content, replace=False)
        except WriteError:
            return None
        return content

    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", no_link)
    with ThreadPoolExecutor(8) as pool:
        [winner] = filter(None, pool.map(wins, [bytes([n]) * 1000 for n in range(8)]))
    assert contents(tmp_path / "new") == {"file": winner}


@posix
@pytest.mark.parametrize(("name", "replace"), [("old", True), ("new", True), ("new", False)])
def test_a_write_that_runs_out_of_room_changes_nothing(tmp_path, name, replace):
    import resource

    (tmp_path / "old").write_bytes(b"kept")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**22, limits[1]))
    try:
        with pytest.raises(WriteError, match="too large"):
            write_file(tmp_path / name, bytes(2**22 + 1), replace=replace)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == {"old": b"kept"}


@posix
def test_links_and_permissions_outlast_a_replacement(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    link.symlink_to(file)
    with pytest.raises(WriteError, match="exists"):
        write_file(link, b"first", replace=False)
    write_file(file, b"first", replace=False, private=True)
    write_file(link, b"second", replace=True)
    assert link.is_symlink() and file.read_bytes() == b"second"
    assert file.stat().st_mode & 0o777 == 0o600
    file.chmod(0o644)
    write_file(file, b"third", replace=True, private=True)
    assert file.stat().st_mode & 0o777 == 0o600


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(pipe.read_bytes)
        write_file(pipe, b"table", replace=False)
    assert heard.result() == b"table" and pipe.is_fifo()


def test_names_are_numbered(tmp_path):
    for _ in range(3):
        write_file(numbered(tmp_path / "run.1.html"), b"", replace=False)
    assert set(contents(tmp_path)) == {"run.1.html", "run.1-2.html", "run.1-3.html"}
