"""Compiled trees against published values, SCRAM and the listing of every state."""

import csv
import json
import math

import numpy as np
import pytest

from offline.systems import compiler
from offline.systems.analysis import analyse, from_files, subject_of
from offline.systems.open_psa_writer import write_mef
from tests.support import shared
from tests.systems.brute import minimal_cut_sets, random_tree, truth_table
from twin.fault_trees.tree import BasicEvent, FaultTree, Gate

QUICK = "baobab1 baobab2 chinese das9204 das9209 das9601 edf9201 edfpa15p elf9601 ftr10 isp9605 jbd9601"


def expected(name):
    with shared(f"fault-trees/{name}").open() as file:
        return list(csv.DictReader(file))


def close(value, rel=1e-9):
    return pytest.approx(float(value), rel=rel, abs=0)


@pytest.mark.parametrize("name", QUICK.split())
def test_aralia(name):
    row = next(row for row in expected("aralia/expected.csv") if row["tree"] == name)
    result = analyse(from_files([shared(f"fault-trees/aralia/{name}.xml")]), 5)
    assert result["pf"] == close(row["top_probability"])
    assert result["cut_set_count"] == int(row["minimal_cut_sets"])
    assert len(result["importance"]) == int(row["basic_events"])
    for row in (row for row in expected("aralia/importance.csv") if row["tree"] == name):
        found = result["importance"][row["event"]]
        for ours, theirs in {"birnbaum": "MIF", "criticality": "CIF", "raw": "RAW", "rrw": "RRW"}.items():
            assert found[ours] == close(row[theirs], 5e-6)


def test_small_models_of_every_feature():
    for row in expected("mef/expected.csv"):
        result = analyse(from_files([shared(f"fault-trees/mef/{row['tree']}.xml")]), 0)
        assert result["top"] == row["top_gate"]
        assert result["pf"] == close(row["top_probability_enumerated"]), row["tree"]
        assert result["cut_set_count"] == int(row["minimal_cut_sets"]), row["tree"]


def test_pv_is_exact_by_default_and_table_3_by_rare_events(cli):
    command = ("tree", shared("fault-trees/pv/pv.xml"), "--mission-time", 1000, "--json")
    exact, rare = json.loads(cli(*command).out), json.loads(cli(*command, "--rare-event").out)
    for row in expected("pv/expected.csv"):
        assert exact["pf"] == close(row["top_probability"])
        for key in ("birnbaum", "criticality", "fussell_vesely", "raw", "rrw"):
            assert exact["importance"][row["event"]][key] == close(row[key])
        found, paired = rare["importance"][row["event"]], row["event"] in ("BE3", "BE4")
        assert f"{found['criticality']:.6f}" == f"{found['fussell_vesely']:.6f}" == row["paper_table3"]
        assert found["criticality"] == close(row["rare_event_ratio"])
        assert (found["structural"], found["birnbaum"]) == pytest.approx((0.5, 0.0008) if paired else (1, 1))


@pytest.mark.parametrize("coherent", [True, False])
def test_random_trees_match_the_listing_of_every_state(coherent):
    for seed in range(120):
        tree = random_tree(seed, coherent)
        result = analyse(subject_of(tree, 1), 10_000)
        (states, top), cut_sets = truth_table(tree), minimal_cut_sets(tree)
        p = np.array([event.probability for event in tree.events.values()])
        weight, column = (
            np.where(states, p, 1 - p).prod(axis=1),
            dict(zip(tree.events, states.T, strict=True)),
        )
        pf = weight @ top
        assert result["pf"] == close(pf)
        assert {frozenset(each["events"]) for each in result["cut_sets"]} == cut_sets
        assert result["cut_set_count"] == len(result["cut_sets"]) == len(cut_sets)
        chances = np.array([each["probability"] for each in result["cut_sets"]])
        assert (chances[1:] <= chances[:-1] * (1 + 1e-12)).all()
        assert set(result["single_points"]) == {min(each) for each in cut_sets if len(each) == 1}
        for name, on in column.items() if pf else ():
            failed, perfect = (weight[side] @ top[side] / weight[side].sum() for side in (on, ~on))
            wanted = {
                "structural": top[on].mean() - top[~on].mean(),
                "birnbaum": failed - perfect,
                "criticality": 1 - perfect / pf,
                "fussell_vesely": 1 - perfect / pf,
                "raw": failed / pf,
                "rrw": pf / perfect if perfect else math.inf,
            }
            if result["coherent"]:
                holding = [np.all([column[e] for e in each], axis=0) for each in cut_sets if name in each]
                wanted["fussell_vesely"] = weight @ np.any([*holding, on & ~on], axis=0) / pf
            found = {
                key: math.inf if each is None else each for key, each in result["importance"][name].items()
            }
            assert found == pytest.approx(wanted, rel=1e-8, abs=1e-12), (seed, name)


def test_a_written_tree_reads_back_the_same(tmp_path):
    subjects = [subject_of(random_tree(seed, coherent=False), 1) for seed in range(20)]
    subjects += [from_files([path]) for path in shared("fault-trees/mef").glob("*.xml")]
    for subject in subjects:
        write_mef(subject, tmp_path / "tree.xml")
        before, after = analyse(subject, 0), analyse(from_files([tmp_path / "tree.xml"]), 0)
        assert (after["pf"], after["cut_set_count"]) == (close(before["pf"]), before["cut_set_count"])


def test_a_count_past_64_bits_is_exact():
    tree = FaultTree("top", {"top": Gate("and", [f"g{i}" for i in range(50)])})
    for i in range(50):
        tree.gates[f"g{i}"] = Gate("or", [f"e{i}-{j}" for j in range(3)])
        tree.events |= {f"e{i}-{j}": BasicEvent(probability=0.1) for j in range(3)}
    result = analyse(subject_of(tree, 1), 3)
    assert (result["cut_set_count"], result["pf"]) == (3**50, close((1 - 0.9**3) ** 50))


def test_a_deep_chain_of_gates_needs_no_recursion():
    size = 3000
    tree = FaultTree("g0", events={f"e{i}": BasicEvent(probability=1e-4) for i in range(size)})
    tree.gates = {f"g{i}": Gate("or", [f"e{i}", f"g{i + 1}"][: 1 + (i + 1 < size)]) for i in range(size)}
    assert analyse(subject_of(tree, 1))["pf"] == close(-math.expm1(size * math.log1p(-1e-4)))


def test_a_tree_past_the_node_limit_is_refused(cli, monkeypatch):
    monkeypatch.setattr(compiler, "MAX_NODES", 2**14)
    run = cli("tree", shared("fault-trees/aralia/edfpa15p.xml"))
    assert run.code == 2
    assert "edfpa15p.xml: the tree is too large" in run.err and "16,384 nodes" in run.err


def test_an_order_that_runs_out_of_steps_is_taken_up_again(monkeypatch):
    monkeypatch.setattr(compiler, "_TRIAL_STEPS", 500)
    assert analyse(from_files([shared("fault-trees/aralia/baobab1.xml")]))["pf"] == close(
        1.0170807783837207e-4
    )
