"""Without its gauge's readings a hot spot has no life, and no command may take it for everlasting."""

import json

import pytest

SPOT = {
    "horizon": 8760,
    "inputs": {"strain": 0},
    "components": {
        "toe": {"fatigue": {"stress": "strain", "curve": "en1993-71"}},
        "seal": {"hazard": "1e-4"},
    },
}
COSTS = {"preventive_cost": 1, "failure_cost": 10}
EVENTS = {"pump": {"rate": 1e-6}, "fan": {"rate": 1e-6}}


def run(cli, folder, command, model, *flags):
    (folder / "plant.json").write_text(json.dumps({"models": {"m": SPOT | model}}))
    return cli(command, folder / "plant.json", *flags)


@pytest.mark.parametrize(
    ("under_top", "edges", "needed"),
    [
        (["toe", "pump"], [], True),
        (["pump"], [("toe", "pump")], True),
        (["pump"], [("toe", "fan"), ("fan", "pump")], True),
        (["pump"], [("toe", "fan")], False),
    ],
)
def test_a_tree_stops_if_its_top_depends_on_a_hot_spot(cli, tmp_path, under_top, edges, needed):
    system = {
        "top": "top",
        "gates": {"top": {"or": under_top}, "other": {"or": ["toe", "fan"]}},
        "events": EVENTS,
        "edges": [{"from": source, "to": target, "factor": 1000} for source, target in edges],
    }
    done = run(cli, tmp_path, "tree", {"system": system}, "--simulate", 10)
    assert (done.code, "twin replay" in done.err) == ((2, True) if needed else (0, False))


def test_a_plan_of_only_hot_spots_is_an_error_and_any_other_names_them(cli, tmp_path):
    done = run(cli, tmp_path, "plan", {"maintenance": {"components": {"toe": COSTS}}})
    assert done.code == 2 and "twin replay" in done.err
    done = run(cli, tmp_path, "plan", {"maintenance": {"components": {"toe": COSTS, "seal": COSTS}}})
    assert done.code == 0 and "toe: no plan" in done.out and "Policy" in done.out
