"""With no shared token, each server judges its own user's, and the others take its word."""

from tests.cluster.rig import member
from tests.server.support import REPLAY, Api, closing_code, receive, refused


def test_stored_data_needs_the_token_through_any_server(nats, models, recordings, monkeypatch):
    with member(nats, "front", {"decodes": False}) as front, Api(front.url) as user:
        monkeypatch.setattr("bci_server.api.guard.ensure_token", lambda: "another-computers")
        with (
            member(nats, "far", models=[models], recordings=recordings),
            Api(front.url, anonymous=True) as stranger,
        ):
            assert [each["path"] for each in user.get("/recordings").json()] == ["noise.csv"]
            replay, live = user.start(REPLAY | {"speed": 1, "loop": True}), stranger.start()
            for route in ("/recordings", "/recordings/file?path=a.xdf", f"{replay}/electrodes"):
                refused(stranger.get(route), 401)
            refused(stranger.try_start(REPLAY), 401)
            refused(stranger.try_start(profile="ada"), 401)
            refused(stranger.post(f"{live}/profile/load", json={"name": "ada"}), 401)
            with stranger.socket(f"{replay}/monitor") as socket:
                assert closing_code(socket) == 4401
            with user.socket(f"{replay}/monitor") as socket:
                assert receive(socket, type="eeg")
