"""The XML that opens and closes a session's recording."""

import json
import re
import struct
from xml.sax.saxutils import escape

from bci_server.pipeline.data import Layout
from bci_server.recordings.journal import HEADER_TAG, JOURNAL_TYPE, STAMPS_TYPE, Header
from bci_server.recordings.xdf.chunks import MAGIC, Tag, chunk

EEG, MARKERS, EVENTS, JOURNAL, STAMPS = STREAMS = (1, 2, 3, 4, 5)
# Without it, pyxdf fits one line through the timestamps on both sides of a hole under 2 s.
_HAS_HOLES = "<synchronization><can_drop_samples>true</can_drop_samples></synchronization>"
_NOT_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


def footer(stream: int, first: float, last: float, count: int) -> bytes:
    fields = _fields(first_timestamp=first, last_timestamp=last, sample_count=count)
    return chunk(Tag.STREAM_FOOTER, _info(fields), stream)


def preamble(layout: Layout, header: Header) -> bytes:
    stored = _fields(version="1.0", **{HEADER_TAG: json.dumps(header.model_dump(mode="json"))})
    # Where LabRecorder puts them too, for other programs to find.
    stored += _fields(datetime=f"{header.date:%Y-%m-%dT%H:%M:%S%z}") if header.date else ""
    made_by = f"<acquisition>{_fields(model=header.amplifier)}</acquisition>"
    channels = "".join(
        f"<channel>{_fields(label=name, type='EEG', unit='microvolts')}</channel>"
        for name in layout.ch_names
    )
    numbers = _fields(nominal_srate=layout.sfreq, channel_format="double64")
    eeg = _fields(name=layout.name, type="EEG", channel_count=len(layout.ch_names))
    stamps = _fields(name=f"{layout.name}-timestamps", type=STAMPS_TYPE, channel_count=1)
    text = _fields(channel_count=1, nominal_srate=0, channel_format="string")
    streams = {
        EEG: f"{eeg}{numbers}<desc><channels>{channels}</channels>{made_by}{_HAS_HOLES}</desc>",
        MARKERS: _fields(name=f"{layout.name}-markers", type="Markers") + text,
        EVENTS: _fields(name=f"{layout.name}-predictions", type="Predictions") + text,
        JOURNAL: _fields(name=f"{layout.name}-journal", type=JOURNAL_TYPE) + text,
        STAMPS: f"{stamps}{numbers}<desc>{_HAS_HOLES}</desc>",
    }
    parts = [MAGIC, chunk(Tag.FILE_HEADER, _info(stored))]
    for stream, fields in streams.items():
        parts.append(chunk(Tag.STREAM_HEADER, _info(fields), stream))
        # Stamps are already on the server's clock, and readers want to be told so.
        parts.append(chunk(Tag.CLOCK_OFFSET, struct.pack("<dd", 0, 0), stream))
    return b"".join(parts)


def _fields(**values: object) -> str:
    return "".join(
        f"<{name}>{escape(_NOT_XML.sub(' ', str(value)))}</{name}>"
        for name, value in values.items()
    )


def _info(fields: str) -> bytes:
    return f'<?xml version="1.0"?><info>{fields}</info>'.encode()
