import json
import re

import jsonschema
import pytest

from twin.config.document import Document
from twin.config.loader import examples, load_config
from twin.config.schema import fingerprint
from twin.errors import InputError

HOIST = examples()["hoist"].read_text(encoding="utf-8")


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "hoist.yaml").write_bytes(text.encode(encoding, "replace"))
        return tmp_path / "hoist.yaml"

    return save


def line_of(text, word):
    return text[: text.index(word)].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "strength - stress",
            "strenght - stress",
            "components.rope.limit_state: unknown name 'strenght'. Did you mean 'strength'?",
        ),
        ("noise: 0.5", "nois: 0.5", "sensors.cell.nois: unknown key 'nois'. Did you mean 'noise'?"),
        ("noise: 0.5", "noise: 0.0", "sensors.cell.noise: expected greater than 0; found 0.0."),
        ("noise: 0.5", "noise: true", "sensors.cell.noise: expected a number"),
        ("noise: 0.5", "noise: .nan", "sensors.cell.noise: expected a finite number"),
        ("memory: 0.5", "memory: 0,5", "memory: expected a number, with a decimal point"),
        (
            "lognormal",
            "lognormel",
            "variables.strength.distribution: 'lognormel' is not a choice. Did you mean 'lognormal'?",
        ),
        ("low: 0, high: 150", "low: 150, high: 0", "variables.load: low must be below high."),
        (
            "mean: 355, std: 25",
            "mean: 355, low: 25",
            "variables.strength: a lognormal distribution takes mean and std",
        ),
        ("0.2 * speed", "0.2 * stress", "derived.stress: it depends on itself: stress → stress."),
        (
            'predict: "load"',
            'predict: "sqr(load)"',
            "sensors.cell.predict: unknown function 'sqr'. Did you mean 'sqrt'?",
        ),
        ("hoist-1: {model: hoist}", "hoist-1: {model: host}", "assets.hoist-1.model: unknown model 'host'."),
        ("hoist-1:", "hoist/1:", "assets.hoist/1: an id is part of a topic."),
        ("speed: {default", "area: {default", "inputs.area: 'area' is also the name of a constant."),
        ("    memory:", "\tmemory:", "not valid YAML"),
        ("    memory: 0.5", "    derived: {}", "'derived' is already given on line"),
        ("memory: 0.5", "memory: !!python/name:os.system x", "the tag"),
    ],
)
def test_a_fault_has_its_file_line_and_remedy(saved, cli, old, new, message):
    text = HOIST.replace(old, new)
    result = cli("check", path := saved(text))
    assert (result.code, result.out) == (2, "")
    assert f"{path}:{line_of(text, new)}: {message}" in result.err


def test_every_fault_is_reported_at_once(saved):
    text = HOIST.replace("std: 25", "std: -1").replace("- stress", "- stres").replace("memory:", "memroy:")
    with pytest.raises(InputError) as caught:
        load_config(saved(text))
    lines = [int(number) for number in re.findall(r"yaml:(\d+):", str(caught.value))]
    assert lines == [line_of(text, word) for word in ("std: -1", "memroy", "- stres")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_a_config_as_windows_saves_it(saved, encoding, ending):
    assert load_config(saved(HOIST.replace("\n", ending), encoding)) == load_config("hoist")


def test_yaml_1_2_and_json(saved):
    assert Document(saved("[1e-3, no, 010, 0x10, ~, 2026-03-01]")).data == [
        0.001,
        "no",
        10,
        16,
        None,
        "2026-03-01",
    ]
    assert Document(saved("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")).data["b"] == {"x": 1, "y": 3}
    assert load_config(saved(json.dumps(Document(examples()["hoist"]).data, indent="\t"))) == load_config(
        "hoist"
    )


@pytest.mark.parametrize(
    "text",
    [
        "",
        "- a",
        "models: 3",
        "models: {m: }",
        "a: " + "[" * 50_000,
        "a: &a [*a]",
        "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30)),
        "#" * 5_000_000,
        "\x00\x01\x02PK",
        "a: 1\n---\nb: 2",
    ],
    ids=range(10),
)
def test_what_is_no_config_is_refused_by_name(saved, text):
    with pytest.raises(InputError, match=r"hoist\.yaml"):
        load_config(saved(text))


def test_the_hash_follows_the_model_and_nothing_else(saved):
    def hashed(old="", new=""):
        return fingerprint(load_config(saved(HOIST.replace(old, new))).models["hoist"])

    assert hashed() == hashed("unit: kN", "unit: t") == hashed("noise: 0.5", "noise: 5e-1, source: FRC")
    changes = [
        ("420", "421"),
        ("std: 25", "std: 26"),
        ("noise: 0.5", "noise: 1"),
        ("memory: 0.5", "memory: 1"),
    ]
    assert len({hashed(), *(hashed(*change) for change in changes)}) == 5


def test_the_json_schema_accepts_every_example_and_refuses_a_typo(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").out))
    for path in examples().values():
        validator.validate(Document(path).data)
    assert validator.is_valid({"models": {"m": {"window": 5, "inputs": {"bare": None}}}})
    assert not validator.is_valid({"models": {"m": {"memroy": 1}}})
