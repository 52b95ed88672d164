"""The reference names every command, key, record field, event, metric and refusal that the code has."""

import ast
import re
from typing import get_args, is_typeddict

import pytest

from tests import commands_page
from tests.support import ROOT
from twin import record
from twin.config.schema import Config
from twin.ingest.items import REASONS
from twin.service.web import scrape
from twin.service.web.metrics import Metrics

# The pages on which each section of the config is described.
SECTIONS = {
    "config": "Config AssetEntry Average Cells ComponentSection Distribution Levels Model Variable Window",
    "config payloads time": "Sensor Input Quality Bias Peak AssetSource",
    "readings": "TimeSource",
    "control": "Control DeadBand InputControl Move",
    "solvers": "Solver Axis",
    "fatigue": "Fatigue Curve MeanStress MeasuredCycles",
    "growth inspections": "Growth Exceedance Profile Method",
    "survival life-tables": "Survival Hazard",
    "maintenance": "Maintenance Policy Upkeep",
    "fault-trees": "System CommonCause EdgeSection EventSection GateSection",
    "bow-ties": "BowTie Consequence Threat",
    "../operations ../page": "Mqtt Http Retention Secret Tls",
}


def read(page):
    return (ROOT / f"docs/reference/{page}.md").read_text(encoding="utf-8")


def code_words(*pages):
    """The words that stand as code, and not just in a sentence."""
    code = re.findall(r"```.*?```|`[^`]*`", "".join(map(read, pages)), re.S)
    return set(re.findall(r"\w+", " ".join(code)))


def listed(text):
    """The names in the first column of the tables."""
    return {
        name for cell in re.findall(r"^\| ([^|]*)\|", text, re.M) for name in re.findall(r"`(\w+)`", cell)
    }


def source_nodes(pattern):
    """The syntax of those files of the online half in which the pattern occurs."""
    texts = (file.read_text(encoding="utf-8") for file in (ROOT / "twin").rglob("*.py"))
    return [node for text in texts if re.search(pattern, text) for node in ast.walk(ast.parse(text))]


def texts_in(node):
    return {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}


def test_the_commands_page_is_up_to_date():
    assert read("commands") == commands_page.page(), "run: python -m tests.commands_page"


def test_every_key_of_the_config_is_on_its_page():
    schema = Config.model_json_schema()
    pages = {name: where.split() for where, names in SECTIONS.items() for name in names.split()}
    missing = {}
    for name, section in {"Config": schema, **schema["$defs"]}.items():
        keys = {key for form in (section, *section.get("anyOf", ())) for key in form.get("properties", ())}
        assert keys, name
        if absent := keys - code_words(*pages[name]):
            missing[name] = absent
    assert not missing


def test_every_field_of_the_record_is_named():
    fields = {key for each in vars(record).values() if is_typeddict(each) for key in each.__annotations__}
    pages = (
        "mqtt time limit-states survival growth fatigue maintenance fault-trees bow-ties control inspections"
    )
    assert not fields - code_words(*pages.split())
    assert record.Record.__annotations__.keys() <= listed(read("mqtt"))


def test_the_events_and_actions_are_those_of_the_code():
    kinds = {"what_if"}  # the asset itself takes this one
    for node in source_nodes("events = frozenset"):
        if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "events":
            kinds |= texts_in(node.value) if ast.unparse(node.value).startswith("frozenset") else set()
    events, advice = read("events").split("## Advice")
    assert listed(events) == kinds
    assert listed(advice) == set(get_args(record.Action))


def test_the_refusals_are_those_of_the_code():
    place = {"Rejected": 0, "Refusal": 1, "ChannelFault": 1}  # of the reason among the arguments
    reasons = set(REASONS)
    for node in source_nodes(r"(Rejected|Refusal|ChannelFault)\("):
        if isinstance(node, ast.Call) and (i := place.get(getattr(node.func, "id", ""))) is not None:
            reasons |= {each.value for each in node.args[i : i + 1] if isinstance(each, ast.Constant)}
    assert listed(read("refusals")) == reasons


def test_the_count_of_every_refusal_starts_at_zero():
    (family,) = Metrics().rejected.collect()
    counts = {sample.labels["reason"]: sample.value for sample in family.samples}
    assert counts == dict.fromkeys(listed(read("refusals")), 0)


def test_the_metrics_are_those_of_the_code():
    counted = {
        family.name.removeprefix("twin_") + "_total" * (family.type == "counter")
        for family in Metrics().registry.collect()
        if family.name.startswith("twin_")
    }
    assert listed(read("mqtt").split("## Metrics")[1]) == counted | scrape._MEANINGS.keys()


@pytest.mark.parametrize("folder", ["reference", "methods", "guides"])
def test_measured_figures_are_left_to_the_validation_page(folder):
    for page in (ROOT / "docs" / folder).glob("*.md"):
        assert not re.search(r"^#+ Measured|benchmarks[/.]", page.read_text(encoding="utf-8"), re.M), (
            page.name
        )
