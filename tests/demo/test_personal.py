"""A personal model of the simulated person, used on another day."""

from bci_server import Pipeline
from bci_server.demo.mind import scene_of
from bci_server.demo.person import Person
from bci_server.pipeline.model.model import Model
from bci_server.sessions.storage.recorder import Recorder
from bci_training.personal import train_personal


def day(cues, seed):
    person = Person(seed=seed)
    scenes = [each for cue in cues for each in (scene_of("pause", 1.5), scene_of(cue, 4, cue))]
    return person.layout, person.live(scenes)


def test_it_works_whichever_task_the_person_meets_first(tmp_path):
    layout, items = day(["sing", "swim"] * 8, seed=0)
    recorder = Recorder(tmp_path / "a.xdf", Pipeline(None, layout), print)
    for item in items:
        recorder.add(item)
    recorder.close()
    model = Model(train_personal(tmp_path / "a.xdf").content, "personal")

    layout, items = day(["tennis", *["swim", "sing"] * 6], seed=1)
    pipeline = Pipeline(model, layout)
    events = [event for item in items for event in pipeline.push(item)]
    marks = [each["best"] == each["truth"] for each in events if each["type"] == "decision"]
    assert len(marks) == 12
    assert sum(marks) >= 11
