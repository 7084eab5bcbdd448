"""The first promise: routes, fields, flags and arguments are only ever added."""

import copy
import json
import re
from pathlib import Path

import pytest

from bci_server.api.app import create_app
from bci_server.sessions.config import ServerConfig
from bci_server.sessions.manager import Manager
from tests.released.surface import surface

# What the changelog tells users to change. In 0.3.0: a session's fields that repeated its
# `request`, which is now never null, and the recordings' `details`, now always given.
# A session's `state` no longer lists a status's news, which it never held.
ANNOUNCED = re.compile(
    r"\w+ /api/v1/sessions(/\{id\})? 20[01](\[\])?"
    r"((\.| always has )(model|source|adapt|speller)\b|\.request may be null)"
    r"|\w+ /api/v1/sessions(/\{id\})? 20[01](\[\])?\.state may equal "
    r"(gap|skipped|clock|marker_expired|missed|recording|warning|loss|moved)$"
    r"|GET /api/v1/recordings details |.*/recordings? 20[01](\[\])?\.size may be null"
)


@pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("*.txt")), ids=lambda p: p.stem
)
def test_commands_flags_and_python_names_are_all_still_there(release):
    then, now = set(release.read_text("utf-8").splitlines()), set(surface())
    assert {fact for fact in then - now if " requires " not in fact} == set()
    demands = [fact.partition(" requires ") for fact in now - then]
    assert [(what, more) for what, _, more in demands if more and what in then] == []


def facts(schema, document, at, sent):
    """What a program may rely on in a body that it `sent`, or else was given."""
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    for option in schema.get("anyOf", []) + schema.get("oneOf", []):
        yield from facts(option, document, at, sent)
    kind = schema.get("properties", {}).get("type", {}).get("const")
    at += f"<{kind}>" if kind else ""
    if "type" in schema:
        yield f"{at} may be {schema['type']}"
    yield from (f"{at} may equal {value}" for value in schema.get("enum", []))
    for key in schema.get("required", []):
        yield f"{at} {'requires' if sent else 'always has'} {key}"
    for key, field in schema.get("properties", {}).items():
        yield from facts(field, document, f"{at}.{key}", sent)
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from facts(inner, document, f"{at}[]", sent)


def contract(document):
    found = set()
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            found.add(f"{route} is {operation['operationId']}")
            for each in operation.get("parameters", []):
                found.update(facts(each["schema"], document, f"{route} {each['name']}", sent=True))
            bodies = {"body": operation.get("requestBody", {}), **operation["responses"]}
            for name, body in bodies.items():
                found.add(f"{route} {name}")
                for content in body.get("content", {}).values():
                    at = f"{route} {name}"
                    found.update(facts(content["schema"], document, at, sent=name == "body"))
    return found


def breaks(old, new):
    then, now = contract(old), contract(new)
    lost = [fact for fact in then - now if " requires " not in fact]
    demands = [fact.partition(" requires ") for fact in now - then]
    return lost + [f"{at} {key}" for at, _, key in demands if key and f"{at} may be object" in then]


@pytest.fixture(scope="module")
def schema():
    return create_app(Manager(ServerConfig())).openapi()


def test_each_released_schema_is_a_subset_of_the_present_one(released, schema):
    documents = sorted(released.rglob("openapi.json"))
    assert len(documents) >= 2
    for path in documents:
        found = breaks(json.loads(path.read_bytes()), schema)
        assert [fact for fact in found if not ANNOUNCED.match(fact)] == [], path


@pytest.mark.parametrize(
    "change",
    [
        lambda paths, schemas: paths["/api/v1/sessions/{id}"].pop("delete"),
        lambda paths, schemas: schemas["Prediction"]["properties"].pop("label"),
        lambda paths, schemas: schemas["Command"]["required"].remove("end"),
        lambda paths, schemas: schemas["Stamp"]["properties"]["time"].update(type="string"),
        lambda paths, schemas: schemas["MarkerRequest"]["required"].append("time"),
    ],
)
def test_a_break_would_be_seen(schema, change):
    changed = copy.deepcopy(schema)
    change(changed["paths"], changed["components"]["schemas"])
    assert breaks(schema, changed)
