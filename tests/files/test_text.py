import pytest

from bci_server.pipeline.errors import BciError, NotFoundError
from bci_server.text import read_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_unicode_encoding(tmp_path, encoding, newline):
    for mark in ("\ufeff", "")[: 1 if "32" in encoding else 2]:
        (tmp_path / "a.toml").write_bytes(f'{mark}name = "Zoë"{newline}n = 1'.encode(encoding))
        assert read_toml(tmp_path / "a.toml") == {"name": "Zoë", "n": 1}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('name = "Zoë"'.encode("cp1252"), "line 2 has the byte 0xEB. Save it as UTF-8"),
        ("name = \u201cA\u201d".encode(), "line 2.*curly quotes"),
        (rb'path = "C:\data"', "line 2.*Windows paths"),
        (b"step = 0,5", "line 2.*decimals with a point"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=["code page", "quotes", "backslash", "decimal comma", "depth"],
)
def test_the_cause_is_named(tmp_path, line, cause):
    (tmp_path / "a.toml").write_bytes(b"n = 1\n" + line + b"\n")
    with pytest.raises(BciError, match=cause):
        read_toml(tmp_path / "a.toml")


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(NotFoundError):
        read_toml(tmp_path / "a.toml")
    with pytest.raises(BciError, match="Can't read"):
        read_toml(tmp_path)
