"""In a shared laboratory, a session never moves to somebody else's streams."""

from dataclasses import replace

import pylsl
import pytest

from bci_server.sources.description import Description
from bci_server.sources.lsl import directory
from tests.sources.outlets import eeg, listening, marker_outlet, outlet, send, unique

now = pylsl.local_clock


def refused(heard):
    return "Not taking" in heard.said("stalled")


@pytest.mark.parametrize(("source_id", "closes"), [("openbcigui", False), ("", True)])
def test_a_running_namesake_is_not_taken_when_ours_pauses_or_closes(source_id, closes):
    ours = outlet(name := unique(), id=source_id)
    with listening(name, senders=[ours]) as heard:
        theirs, later = outlet(name, id=source_id), now() + 0.2
        heard.until(lambda _: now() > later, meanwhile=lambda: send(ours, now(), 1))
        ours = None if closes else ours
        heard.until(refused)
        assert not theirs.have_consumers()
        ours = ours or outlet(name, id=source_id)
        heard.state("running", meanwhile=lambda: send(ours, now(), 1))
        assert not theirs.have_consumers()


def test_a_namesake_that_starts_during_our_pause_is_not_taken():
    ours = outlet(name := unique())
    with listening(name, senders=[ours]) as heard:
        send(ours, now(), 1)
        heard.state("stalled")
        theirs = outlet(name)
        heard.until(refused)
    assert not theirs.have_consumers()


def test_a_neighbour_on_another_computer_is_not_taken_even_restarted(monkeypatch):
    ours, identify = outlet(name := unique()), directory._identify
    with listening(name, senders=[ours]) as heard:
        uid = ours.get_info().uid()

        def elsewhere(*arguments):
            found = identify(*arguments)
            return [seen if seen.uid == uid else replace(seen, hostname="bench2") for seen in found]

        monkeypatch.setattr(directory, "_identify", elsewhere)
        theirs, later = outlet(name), now() + 0.2
        heard.until(lambda _: now() > later, meanwhile=lambda: send(ours, now(), 1))
        ours = None
        heard.until(refused)
        theirs = None
        theirs = outlet(name)
        heard.until(lambda heard: "restarted" in heard.said("stalled"))
    assert not theirs.have_consumers()


def test_of_two_marker_streams_with_one_name_one_is_read_and_that_is_told():
    sender, ours = outlet(name := unique()), marker_outlet(f"{name}-markers")
    with listening(name, senders=[sender, ours]) as heard:
        theirs = marker_outlet(f"{name}-markers")
        heard.until(lambda heard: "Two marker streams" in heard.said("warning"))
        theirs.push_sample(["theirs"])
        ours.push_sample(["ours"])
        heard.until(lambda heard: heard.markers, meanwhile=lambda: send(sender, now(), 1))
        ours = None
        later = now() + 1.5
        heard.until(lambda _: now() > later, meanwhile=lambda: send(sender, now(), 1))
        assert not theirs.have_consumers()
    assert [marker.text for marker in heard.markers] == ["ours"]


def test_an_amplifier_with_another_serial_number_is_not_taken_for_ours():
    ours = outlet(name := unique(), id="UB-2015.05.10")
    with listening(name, senders=[ours]) as heard:
        ours = None
        heard.state("stalled")
        theirs = outlet(name, id="UB-2016.05.45")
        heard.until(refused, meanwhile=lambda: send(theirs, now(), 1))
        assert "UB-2015.05.10" in heard.said("stalled")
        ours = outlet(name, id="UB-2015.05.10")
        heard.state("running", meanwhile=lambda: send(ours, now(), 1))
        assert not theirs.have_consumers()


@pytest.mark.parametrize(
    ("ids", "more"),
    [
        (["-4718295530127745811", "902145873310094127"], {}),
        (
            ["k3x9a0qz", "7fmw2b8c"],
            {"channels": eeg(f"eeg{n + 1}" for n in range(16)), "maker": "Gtec"},
        ),
    ],
    ids=["pylsl", "unicorn2lsl"],
)
def test_a_sender_that_invents_its_id_is_taken_again(ids, more):
    sender = outlet(name := unique(), id=ids[0], **more)
    with listening(name, senders=[sender]) as heard:
        sender = None
        heard.state("stalled")
        sender = outlet(name, id=ids[1], **more)
        heard.state("running", meanwhile=lambda: send(sender, now(), 1))


@pytest.fixture
def lab(monkeypatch):
    """A tag for stream names. Other tests' streams, which lack it, are out of sight."""
    tag, identify = unique("lab"), directory._identify
    monkeypatch.setattr(
        directory, "_identify", lambda *given: [s for s in identify(*given) if tag in s.brief.name]
    )
    return tag


def test_the_only_task_on_the_computer_is_read_unasked_and_again_when_it_restarts(lab):
    amp, own = outlet(f"amp{lab}"), marker_outlet(f"amp{lab}-markers")
    ignored = [marker_outlet(f"bci-{lab}-commands"), outlet(f"eyes{lab}", 2, 0, type="Gaze")]
    with listening(f"amp{lab}", senders=[amp, own]) as heard:
        for count, text in enumerate(("left", "right")):
            task = marker_outlet(f"PsychoPy{lab}")
            heard.until(lambda _: task.have_consumers(), meanwhile=lambda: send(amp, now(), 1))  # noqa: B023
            task.push_sample([text])
            heard.until(lambda _: heard.markers[count:], meanwhile=lambda: send(amp, now(), 1))  # noqa: B023
            task = None
        assert not any(each.have_consumers() for each in ignored)
    assert [marker.text for marker in heard.markers] == ["left", "right"]


@pytest.mark.parametrize("second", [outlet, marker_outlet], ids=["amplifier", "task"])
def test_a_task_that_may_be_somebody_elses_is_not_read_and_that_is_told(lab, second):
    amp, task, other = outlet(f"amp{lab}"), marker_outlet(f"task{lab}"), second(f"other{lab}")
    with listening(f"amp{lab}", senders=[amp]) as heard:
        heard.until(lambda heard: f"task{lab}" in heard.said("warning"))
        assert not task.have_consumers()
        assert not other.have_consumers()


@pytest.mark.parametrize("kind", ["decisions", "switches", "revisions"])
def test_a_sessions_own_results_never_pass_for_cues(kind):
    name = f"{unique()}-{kind}"
    info = pylsl.StreamInfo(name, "Markers", 1, 0, "string", f"bci-server/{name}")
    assert not Description.from_xml(info.as_xml()).is_likely_markers
