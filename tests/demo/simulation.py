"""The demo's simulated person, decoded with no server."""

from itertools import takewhile
from types import SimpleNamespace

from bci_server.demo.person import Person
from bci_server.demo.tasks import task_for
from bci_server.pipeline.adaptation.labels import Labels
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.pipeline import Pipeline
from tests.toy import predictions


def simulate(model, seconds):
    """The windows of the model's own task, and the cues that label them."""
    person, spec = Person(seed=1), model.spec
    pipeline = Pipeline(model, person.layout)
    labels, events = Labels(spec.classes, {}, spec.trial), []
    items = person.live(task_for(spec, seed=1).scenes)
    for item in takewhile(lambda item: isinstance(item, Chunk) or item.time < seconds, items):
        if isinstance(item, Marker):
            labels.add(item)
        events += pipeline.push(item)
    return [SimpleNamespace(**event) for event in predictions(events)], labels
