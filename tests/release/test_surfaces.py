"""The configs, flags and Python API of release 0.1.0 still work."""

import io
import json
import re

import pytest

import twin
from tests.release.frozen_release import assert_same_record, frozen, unpack

SURFACES = frozen("surfaces")
EXAMPLES = ["airframe", "beam", "brake", "bridge", "hoist", "plate", "pumps", "solar", "turbine"]


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    return unpack("examples", tmp_path_factory.mktemp("examples"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_copy_of_an_example_loads_and_its_name_is_still_shipped(name, examples):
    assert twin.load(examples / f"{name}.yaml").models.keys() <= twin.load(name).models.keys()


@pytest.mark.parametrize("name", SURFACES["replays"])
def test_a_copy_of_an_example_replays_to_the_records_of_the_release(name, examples, cli, monkeypatch):
    replay = SURFACES["replays"][name]
    lines = "".join(json.dumps(message) + "\n" for message in replay["messages"])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(lines.encode()))))
    done = cli("replay", examples / f"{name}.yaml", "-", "--json")
    assert done.code == 0, done.err
    for line, released in zip(done.out.splitlines(), replay["records"], strict=True):
        assert_same_record(json.loads(line), released)


def test_the_python_api_gives_records_as_dicts(examples, state):
    replay = SURFACES["replays"]["hoist"]
    hoist = twin.build(twin.load(examples / "hoist.yaml"), state=state)
    for message, released in zip(replay["messages"], replay["records"], strict=True):
        assert_same_record(hoist.update(message, asset="hoist-1"), released)
    with pytest.raises(twin.InputError):
        hoist.update({"cell": "heavy"})
    assert_same_record(hoist.record(), replay["records"][-1])


@pytest.mark.parametrize("command", SURFACES["flags"])
def test_a_command_keeps_its_flags(command, cli):
    done = cli(command, "--help")
    assert done.code == 0, done.err
    assert set(SURFACES["flags"][command]) - set(re.findall(r"--[a-z][a-z-]*", done.out)) == set()


def config_keys(schema, node, path="", within=()):
    """Each key and choice that a schema admits, by its path, which outlasts the name of a class."""
    if not isinstance(node, dict):
        return
    if (reference := node.get("$ref")) and reference not in within:
        yield from config_keys(schema, schema["$defs"][reference.split("/")[-1]], path, (*within, reference))
    for choice in node.get("enum", [node["const"]] if "const" in node else []):
        yield f"{path}={choice}"
    for key, section in node.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from config_keys(schema, section, f"{path}.{key}", within)
    for entry in (
        node.get("additionalProperties"),
        node.get("items"),
        *node.get("patternProperties", {}).values(),
    ):
        yield from config_keys(schema, entry, f"{path}.*", within)
    for alternative in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
        yield from config_keys(schema, alternative, path, within)


def test_every_config_key_is_still_admitted(cli):
    schema, released = json.loads(cli("schema").out), frozen("schema")
    released_keys = set(config_keys(released, released))
    assert ".models.*.components.*.growth.inspections.*.detects" in released_keys
    assert released_keys - set(config_keys(schema, schema)) == set()
