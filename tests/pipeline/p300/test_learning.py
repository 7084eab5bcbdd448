"""The speller's own learning, on planted responses that the toy model doesn't expect."""

import pickle

import numpy as np
import pytest

from bci_server.errors import BciError
from bci_server.pipeline.paradigms.p300 import learner
from tests.pipeline.p300.flashes import of_type, run, spelling, spelt

ELSEWHERE = (4, 0, 0)  # The toy model reads only the second channel.


def revised(events):
    text = {event["seq"]: event["symbol"] for event in of_type("selection", events)}
    for revision in of_type("revision", events):
        assert text[revision["selection"]] == revision["was"]
        text[revision["selection"]] = revision["symbol"]
    return "".join(text.values())


def settled(items, snapshot=None, **settings):
    pipeline, _ = run([], **settings)
    if snapshot:
        pipeline.restore(snapshot)
    events = [event for item in items for event in pipeline.push(item)]
    return pipeline, events + pipeline.finish()


@pytest.mark.parametrize("response", [ELSEWHERE, (0, -4, 0)])
def test_it_overrules_the_model_unless_switched_off(response):
    items, _ = spelling("LEARN", response, rounds=8)
    assert spelt(settled(items)[1]) == "LEARN"
    _, events = settled(items, speller={"learn": False})
    assert sum(a == b for a, b in zip(spelt(events), "LEARN", strict=True)) <= 1


def test_it_revises_the_letters_that_came_before_it_had_learnt():
    _, events = settled(spelling("SECONDTHOUGHT", (6, 0, 0), rounds=2)[0])
    assert spelt(events)[:3] != "SEC"
    assert revised(events)[:3] == "SEC"


def test_on_noise_it_finds_no_response_and_is_never_confident():
    _, events = settled(spelling("NOTHING", (0, 0, 0), rounds=8)[0])
    selections = of_type("selection", events)
    assert max(each["probability"] for each in selections) < 0.5
    assert not any(each["response"] for each in selections)
    assert of_type("status", events)[0]["message"].startswith("No response")
    assert not of_type("revision", events)


@pytest.fixture(scope="module")
def profile():
    return settled(spelling("PROFILE", ELSEWHERE, rounds=6)[0])[0].snapshot()


def test_it_notices_a_user_who_stops_attending(profile):
    _, events = settled(spelling("AB", (0, 0, 0), seed=1)[0], profile)
    assert [each["response"] for each in of_type("selection", events)] == [False, False]


def test_a_profile_keeps_what_was_learnt_until_a_reset(profile):
    items, _ = spelling("K", ELSEWHERE, rounds=3, seed=1)
    (known,), (new,) = (of_type("selection", settled(items, p)[1]) for p in (profile, None))
    assert known["symbol"] == "K"
    assert known["probability"] > 0.9 > 0.5 > new["probability"]
    pipeline, _ = settled([], profile)
    pipeline.adaptation.reset()
    assert not pipeline.snapshot()["speller.sums"].any()


def test_the_data_overrule_a_profile(profile):
    _, events = settled(spelling("MOVED", (0, 0, 4), rounds=10, seed=1)[0], profile)
    assert revised(events) == "MOVED"


def test_a_profile_may_lack_the_speller_but_not_have_it_damaged(profile):
    older = {key: value for key, value in profile.items() if not key.startswith("speller.")}
    assert spelt(settled(spelling("OK", (0, 4, 0))[0], older)[1]) == "OK"
    for damage in ({"speller.sums": np.zeros(2)}, {"speller.energy": np.array(np.nan)}):
        with pytest.raises(BciError, match="damaged"):
            settled([], profile | damage)


def test_a_pause_keeps_nothing():
    pipeline, _ = run([])
    pipeline.adaptation.pause()
    events = [event for item in spelling("AB", ELSEWHERE)[0] for event in pipeline.push(item)]
    assert spelt(events) == "AB"
    assert not pipeline.snapshot()["speller.sums"].any()


def test_labels_teach_only_when_adapting_and_revise_nothing():
    labelled, _ = spelling("CO", ELSEWHERE, rounds=1, labelled=True)
    hidden, _ = spelling("CO", ELSEWHERE, rounds=1)
    unaided = settled(hidden)[0].snapshot()["speller.energy"]
    assert settled(labelled)[0].snapshot()["speller.energy"] == unaided
    pipeline, events = settled(labelled, adapt="ftrl")
    assert pipeline.snapshot()["speller.energy"] > 2 * unaided
    assert spelt(events)[0] != "C"
    assert not of_type("revision", events)


def test_a_confirmation_teaches_and_can_revise_other_letters():
    pipeline, events = settled(spelling("ABCD", (6, 0, 0), rounds=2)[0])
    assert revised(events)[0] != "A"
    for selection, truth in zip(of_type("selection", events)[:0:-1], "DCB", strict=True):
        events += pipeline.confirm(truth, selection["seq"])
    assert revised(events)[0] == "A"


def test_what_it_holds_stops_growing():
    def size(n_letters):
        # A clear response, so that the first letter to close already becomes memory.
        pipeline, _ = settled(spelling("A" * n_letters, (0, 12, 0), rounds=1)[0])
        return len(pickle.dumps(pipeline._supervised.paradigm.learner))

    assert size(3 * learner.OPEN_LETTERS) < 1.05 * size(learner.OPEN_LETTERS + 1)


def test_looking_away_for_long_types_nothing_and_unlearns_nothing(profile):
    items, _ = spelling("A" * (learner.OPEN_LETTERS + 2), (0, 0, 0), rounds=6, seed=2)
    pipeline, events = settled(items, profile)
    assert not any(each["response"] for each in of_type("selection", events))
    assert not of_type("revision", events)
    assert np.array_equal(pipeline.snapshot()["speller.sums"], profile["speller.sums"])
