import pytest

from bci_server.errors import BciError, NotFoundError
from bci_server.text import decode_text, open_text, read_toml

SAVED = [
    ("", "utf-8"),
    ("\ufeff", "utf-8"),
    ("\ufeff", "utf-16-le"),
    ("\ufeff", "utf-16-be"),
    ("", "cp1252"),
]


@pytest.mark.parametrize(("mark", "encoding"), SAVED)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_usual_encoding(tmp_path, mark, encoding, newline):
    (tmp_path / "a.toml").write_bytes(f'{mark}name = "Zoë"{newline}n = 1'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "Zoë", "n": 1}


@pytest.mark.parametrize(("mark", "encoding"), SAVED)
@pytest.mark.parametrize("plain", [0, 70_000])
def test_a_long_file_may_have_its_first_accent_anywhere(tmp_path, mark, encoding, plain):
    text = "1,2,3\n" * plain + "1,2,Füße €\n" * 30_000
    (tmp_path / "a.csv").write_bytes((mark + text).encode(encoding))
    with open_text(tmp_path / "a.csv") as file:
        assert set(file) == set(text.splitlines(keepends=True))


def test_letters_of_another_code_page_leave_the_rest_readable():
    assert decode_text(b"left \x81\x8d") == "left \ufffd\ufffd"


@pytest.mark.parametrize(
    ("line", "cause"),
    [(b"step = 0,5", "not valid TOML.*line 2"), (b"a = " + b"[" * 5000, "nested too deeply")],
    ids=["syntax", "depth"],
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


def test_a_few_chinese_letters_among_numbers_are_not_taken_for_western_ones():
    rows = "".join(f"{n / 1000:.3f},{n * 37 % 41 - 20.123:.3f},\n" for n in range(1, 600))
    text = f"time,C3,marker\n0.000,1.500,\u6448\u65a5\u90e8\u66b4\n{rows}"
    assert decode_text(text.encode()) == text
