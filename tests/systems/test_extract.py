"""Trees and rates from logs and truth tables."""

import csv
import json

import numpy as np
import pytest

from tests.support import shared
from tests.systems.brute import minimal_cut_sets, random_tree, truth_table
from twin.times import iso

START = 1.7e9


@pytest.fixture
def extract(cli, tmp_path):
    def run(rows, *options):
        if isinstance(rows, list):
            (tmp_path / "log.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
            rows = tmp_path / "log.csv"
        done = cli("extract", rows, "--json", *options)
        return done.err if done.code else json.loads(done.out)

    return run


def cut_sets(result):
    return {frozenset(each["events"]) for each in result["cut_sets"]}


def at(hours):
    return iso(START + 3600 * hours)


def test_100_random_trees_are_recovered_from_their_truth_tables(extract):
    for seed in range(100):
        tree = random_tree(seed)
        rows = np.column_stack(truth_table(tree)).astype(int).tolist()
        result = extract([[*tree.events, "TE"], *rows])
        assert cut_sets(result) == minimal_cut_sets(tree), seed
        assert (result["validation"]["agreement"], result["undecided"]["combinations"]) == (1, 0)


def test_the_pv_tree_and_its_rates_are_recovered_from_a_simulated_log(extract, cli, tmp_path):
    # At the paper's rates both breakers are out together once in 10¹⁰ hours, so the rare events are sped up.
    paper = [0.1, 0.2, 0.8, 0.8, 84.6, 49, 0.3, 1.3, 8.8, 111.5, 148.7, 10.1, 2.1, 5.2, 72.9, 57, 0.1, 0.2]
    rates = {f"BE{i}": max(rate * 1e-6, 2e-5) for i, rate in enumerate(paper, 1)} | {"BE3": 1e-3, "BE4": 1e-3}
    random, changes, active, rows = np.random.default_rng(1), [], set(), []
    for name, rate in rates.items():
        times = random.exponential([1 / rate, 24], (2000, 2)).cumsum()
        changes += [(time, name) for time in times[times < 1e6]]
    for time, name in sorted(changes):
        active ^= {name}
        down = bool(active - {"BE3", "BE4"}) or len(active) == 2
        rows.append([at(time), name, "Active" if name in active else "Cleared", down])
    result = extract(
        [["Timestamp", "Description", "Status", "Top Event"], *rows], "--output", tmp_path / "t.xml"
    )
    assert cut_sets(result) == {frozenset([name]) for name in rates.keys() - {"BE3", "BE4"}} | {
        frozenset(["BE3", "BE4"])
    }
    assert result["validation"]["agreement"] == 1 and not any(
        each["seen_with"] for each in result["cut_sets"]
    )
    found = result["events"]
    assert (
        sum(found[name]["rate"]["low"] < rate < found[name]["rate"]["high"] for name, rate in rates.items())
        >= 15
    )
    assert found["BE3"]["repair_time"]["mean"] == pytest.approx(24, rel=0.1)
    again = json.loads(cli("tree", tmp_path / "t.xml", "--cut-sets", "--simulate", 500, "--json").out)
    assert again["cut_set_count"] == 17
    assert again["simulation"]["mttr"]["mean"] == pytest.approx(24, rel=0.15)


def test_the_reference_logs_load_as_they_are(extract):
    log = extract(shared("fault-logs/pv_fault_log.csv"))
    assert (log["rows"], len(log["events"]), log["cut_sets"], log["notes"]) == (1058, 14, None, [])
    table = extract(shared("fault-logs/pv_truth_table.csv"))
    assert cut_sets(table) == {frozenset([name]) for name in log["events"]}
    with shared("fault-logs/pv_fault_log.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["Component"] == "Encapsulant_Fault"]
    times = np.array([row["Timestamp"] for row in rows], "datetime64[s]").astype(float) / 3600
    standing = np.cumsum([1 if row["Status"] == "Active" else -1 for row in rows])  # some faults overlap
    down = log["hours"] - log["events"]["Encapsulant_Fault"]["hours_working"]
    assert (standing.max(), down) == (2, pytest.approx(np.diff(times) @ (standing[:-1] > 0)))
    ten = extract(shared("fault-logs/ten_event_truth_table.txt"))
    assert (len(ten["cut_sets"]), ten["validation"]["agreement"]) == (9, 1)
    alarms = extract(shared("fault-logs/turbine_alarms.csv"), "--top", "stop_cat=fault_*")
    assert (alarms["rows"], alarms["assets"], alarms["validation"]["agreement"]) == (5604, 2, 1)
    assert all(len(each) == 1 for each in cut_sets(alarms))


def test_contradictions_are_reported_with_their_lines(extract):
    rows = [[1, 0, 0, 1], [1, 0, 0, 1], [1, 0, 0, 1], [1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 0, 1], [0, 1, 0, 0]]
    result = extract([["a", "b", "c", "TE"], *rows])
    assert cut_sets(result) == {frozenset("a")}
    why = {each["line"]: each["why"] for each in result["contradictions"]}
    assert why.keys() == {5, 6, 7}
    assert "line 2 in the same state" in why[5] and "down at line 2" in why[6] and "with no fault" in why[7]
    assert result["validation"]["agreement"] == pytest.approx(4 / 7)


def test_what_the_data_cannot_decide_is_said_and_guessed_on_the_safe_side(extract):
    rows = [[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 1], [0, 0, 1, 1, 0, 1]]
    result = extract([["a", "b", "c", "d", "e", "TE"], *rows])
    assert result["cut_sets"] == [{"events": ["c"], "line": 4, "seen_with": ["a"]}]
    undecided = result["undecided"]
    assert (undecided["never_active"], undecided["never_alone"], undecided["pairs"]) == (
        ["e"],
        ["d"],
        [["a", "b"]],
    )
    assert undecided["combinations"] == 32 - 12 - 3


def test_overlapping_alarms_of_two_assets(extract):
    alarms = [
        ("x", "a", 0, 4),
        ("x", "a", 2, 6),
        ("x", "b", 5, 8),
        ("x", "stop", 5, 6),
        ("y", "a", 1, 3),
        ("y", "b", 9, 13),
    ]
    rows = [[unit, code, at(on), at(off)] for unit, code, on, off in alarms]
    result = extract(
        [["unit", "Meldung", "start", "end"], *rows], "--top", "stop", "--column", "component=Meldung"
    )
    assert cut_sets(result) == {frozenset("ab")}
    a = result["events"]["a"]
    assert (a["faults"], a["hours_working"], a["repair_time"]["mean"]) == pytest.approx((2, 8 + 12 - 8, 4))


def test_the_daemons_history_is_a_log_in_either_order(extract):
    story = [
        (0, "fault", "a"),
        (1, "fault", "a"),
        (2, "fault", "b"),
        (2, "fault", "system"),
        (3, "cleared", "system"),
    ]
    story += [(3, "repair", "a"), (4, "approve", ""), (5, "cleared", "b"), (6, "repair", "b")]
    rows = [[at(hours), "site", kind, name] for hours, kind, name in story]
    for ordered in (rows, rows[::-1]):
        result = extract([["time", "asset", "event", "component"], *ordered])
        assert cut_sets(result) == {frozenset("ab")}
        assert [
            (each["faults"], round(each["repair_time"]["mean"], 6)) for each in result["events"].values()
        ] == [(1, 3)] * 2


def test_a_truth_table_with_times_gives_rates(extract):
    result = extract(
        [["time", "a", "TE"], *([at(hour), on, on] for hour, on in enumerate([0, 1, 1, 0, 0, 1, 0]))]
    )
    assert result["events"]["a"]["rate"]["mean"] == pytest.approx(2 / 3)
    assert result["events"]["a"]["repair_rate"] == pytest.approx(1 / 1.5)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([["a", "b"], [0, 1]], [], "no log or truth table that is recognised"),
        ([["a", "TE"], [0, 1], [2, 1]], [], "log.csv:3: column 'a': '2' is neither true nor false"),
        ([["time", "component", "status"], [at(0), "a", "Maybe"]], [], "log.csv:2: the status 'maybe'"),
        ([["time", "component", "status"], [at(0), "a", "Active"]], ["--top", "aa"], "Did you mean 'a'"),
        ([["time", "component", "status"], [at(0), "a", "Active"]], ["--top", "status=x"], "no row matches"),
        ([["a", "TE"], [0, 1]], ["--column", "tme=a"], "Did you mean 'time'"),
    ],
)
def test_bad_input(extract, rows, options, message):
    assert message in extract(rows, *options)


STATUS_LOG = [
    ["# Site: north"],
    ["Timestamp start", "Timestamp end", "Status", "Code"],
    [at(0), "-", "Info", "boot"],
    [at(1), at(2), "Info", "calm"],
    [at(2), "-", "Info", "running"],
    [at(5), at(6), "Stop", "brake"],
    [at(6), "-", "Info", "running"],
    [at(8), at(8), "Stop", "trip"],
    [at(9), at(10), "Stop", "service"],
]


def test_a_status_log_has_events_of_an_instant_and_rows_to_skip(extract):
    result = extract(STATUS_LOG, "--top", "Status=Stop")
    assert cut_sets(result) == {frozenset([name]) for name in ("brake", "trip", "service")}
    assert [result["events"][name]["share_active"] for name in ("boot", "running")] == [0, 0]
    assert not any(each["seen_with"] for each in result["cut_sets"])
    result = extract(STATUS_LOG, "--top", "Status=Stop", "--only", "status=stop", "--skip", "Code=serv*")
    assert list(result["events"]) == ["brake", "trip"]
    assert "leave no row" in extract(STATUS_LOG, "--only", "Status=none")
    assert "expected COLUMN=VALUE" in extract(STATUS_LOG, "--skip", "Status")


def test_an_outage_that_begins_and_ends_on_one_timestamp_gives_its_cut_set(extract):
    rows = [["time", "component", "status"]]
    for name, start, end in (("pump", 0, 2), ("trip", 5, 5), ("pump", 8, 9)):
        rows += [[at(start), each, "Active"] for each in (name, "system")]
        rows += [[at(end), each, "Cleared"] for each in (name, "system")]
    assert cut_sets(extract(rows)) == {frozenset(["pump"]), frozenset(["trip"])}


@pytest.mark.parametrize(("on_clearing", "said"), [(True, "each row's fault"), (False, "the system's state")])
def test_the_top_column_may_describe_the_system_or_the_fault(extract, on_clearing, said):
    rows = [
        ["time", "component", "status", "Top Event"],
        [at(0), "earth", "Active", True],
        [at(1), "earth", "Cleared", on_clearing],
        [at(50), "dirt", "Cleared", False],
    ]
    result = extract(rows)
    assert cut_sets(result) == {frozenset(["earth"])}
    assert said in result["notes"][0].split(". ")[0]
    assert "read as the system's state" in extract(rows, "--top-describes", "system")["notes"][0]


def test_names_that_differ_only_in_case_are_pointed_out(extract):
    rows = [(name, at(10 * i), at(10 * i + 1)) for i, name in enumerate(["pump", "fan", "PUMP.", "pump"])]
    notes = extract([("code", "time_on", "time_off"), *rows])["notes"]
    assert any("'PUMP.' and 'pump' count as different events" in note for note in notes)
