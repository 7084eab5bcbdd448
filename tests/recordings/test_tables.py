"""CSV and text as people save them."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bci_server.errors import BciError
from bci_server.recordings import open_recording
from bci_server.sources.base import SourceOptions
from tests.recordings.helpers import SITES, marks, samples, times

SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=list(HealthCheck),
)
ROWS = "1.5,2,3\n" * 5


def load(folder, content, name="a.csv", **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return open_recording(folder / name, SourceOptions(**{"sfreq": 250} | options))


@SEEDED
@given(
    values=st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=12),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Séance 3\n", "# made by; a, b\n\n", "sep=;\n", "Run,1\n"]),
    header=st.booleans(),
    quoted=st.booleans(),
    padding=st.sampled_from(["", " "]),
    empty_columns=st.integers(0, 2),
)
def test_any_dialect_gives_the_same_numbers(
    tmp_path, values, marks, encoding, newline, title, header, quoted, padding, empty_columns
):
    delimiter, decimal = marks
    rows = [SITES] * header + [[repr(x).replace(".", decimal) for x in row] for row in values]
    quote = '"' if quoted or delimiter == decimal else ""
    lines = [
        (delimiter + padding).join(quote + cell + quote for cell in row) + delimiter * empty_columns
        for row in rows
    ]
    text = (title + "\n".join(lines)).replace("\n", newline)
    recording = load(tmp_path, text.encode(encoding), channels=None if header else SITES)
    assert recording.layout.ch_names == SITES
    np.testing.assert_array_equal(samples(recording), np.transpose(values))


def test_a_comment_above_columns_split_by_spaces(tmp_path):
    rows = ROWS.replace(",", " ")
    assert load(tmp_path, "# C3 Cz C4\n" + rows).layout.ch_names == SITES
    assert samples(load(tmp_path, "# made by the lab\n" + rows, channels=SITES)).shape == (3, 5)


@SEEDED
@given(
    st.sampled_from([b"", b"C3,Cz,C4\n", b"C3;Cz;Marker\n1;2;3\n", b"\xff\xfe"]),
    st.binary() | st.text('0123456789,;.\t \n\r"e-#%naCz\0').map(str.encode),
)
def test_anything_reads_or_is_refused_with_a_cause(tmp_path, start, rest):
    try:
        recording = load(tmp_path, start + rest)
    except BciError as error:
        assert error.__cause__ is None, "the parser crashed"
    else:
        assert samples(recording).shape == (len(recording.layout.ch_names), recording.n_samples)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"C3,Cz,C4\n{ROWS}1.5,2", "line 7 fills 2 of 3 columns.*cut short"),
        (f"C3,Cz,C4\n1.5,2\n{ROWS}", "line 2 fills 2 of 3 columns"),
        (f"C3,Cz,C4\n{ROWS}1,x,3\n", "line 7, column 2 holds 'x'"),
        (f"C3,Cz,C4\nx,x,x\n{ROWS}", "line 2, column 1 holds 'x'"),
        ("C3,Cz,C4\n1,5,2,5,3,5\n", "6 of 3 columns.*semicolons"),
        ("C3;Cz;C4\n1,5;2,5;1.234\n", "'1.234'.*one decimal mark"),
        ('C3,Cz,C4\n1.5,2.5,"1,234.5"\n', "thousands separator"),
        (f"C3,Cz,C4\n{ROWS}#DIV/0!,2,3\n", "line 7, column 1 holds '#DIV/0!'"),
        ("C3,Cz,C4\n", "no table of numbers"),
        (ROWS, "3 unlabelled channels"),
    ],
)
def test_the_cause_is_named(tmp_path, text, cause):
    with pytest.raises(BciError, match=cause):
        load(tmp_path, text)


def test_the_rate_is_never_guessed(tmp_path):
    with pytest.raises(BciError, match="`sfreq`"):
        load(tmp_path, "Time,C3,C4\n0,1,2\n1,1,2\n2,1,2\n", sfreq=None)
    stated = load(tmp_path, f"# Sampling rate: 512 Hz\nC3,Cz,C4\n{ROWS}", sfreq=None)
    assert stated.layout.sfreq == 512


def test_other_columns_units_markers_and_missing_values(tmp_path):
    text = """,Time,Who,C3 (mV),Cz [uV],C4,Marker
        0,10:00:00,me,1,2,3,
        1,10:00:00,me,1,,3,left
        2,10:00:00,me,1,NA,3,left
        3,10:00:00,me,1,2,3,7
        4,10:00:00,me,1,2,3,0
    """
    recording = load(tmp_path, text)
    assert recording.layout.ch_names == SITES
    np.testing.assert_array_equal(
        samples(recording), [[1000] * 5, [2, np.nan, np.nan, 2, 2], [3] * 5]
    )
    assert marks(recording) == [(0.004, "left"), (0.012, "7")]


@pytest.mark.parametrize(
    ("name", "device"), [("UnicornRecorder_1.csv", None), ("renamed.csv", "unicorn")]
)
def test_unicorn_without_a_header(tmp_path, name, device):
    text = "".join(f"1,2,3,4,5,6,7,8,{trigger}\n" for trigger in (0, 0, 3, 0))
    recording = load(tmp_path, text, name, sfreq=None, device=device)
    assert recording.layout.ch_names[:3] == ("Fz", "C3", "Cz")
    assert samples(recording)[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 7, 8]
    assert marks(recording) == [(0.008, "3")]


def test_a_unicorn_counter_shows_lost_samples(tmp_path):
    header = ",".join(f"EEG {n}" for n in range(1, 9)) + ",Counter,Validation Indicator\n"
    text = header + "".join(f"1,2,3,4,5,6,7,8,{count},1\n" for count in (70, 71, 171, 172))
    assert (times(load(tmp_path, text, sfreq=None)) * 250).tolist() == [0, 1, 101, 102]
