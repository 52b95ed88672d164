"""A finding or a fault that a file holds among its readings, without being an event, is not lost."""

import pytest

from tests.service.plants import BRAKE, TREE, plant
from twin.ingest.replay import Tally, replay

T1, T2, T3 = (f"2026-03-02T08:0{minute}:00Z" for minute in (1, 2, 3))
HEAT = '{"heat": 1}'
TIME_ONLY = {
    "components": {"pad": {"hazard": "1e-9"}},
    "horizon": 100,
    "system": TREE["system"],
}

LOST = {
    "with the usage": [HEAT, '{"component": "pad", "stops": 5}', HEAT],
    "with nulls": [HEAT, '{"event": null, "component": "pad", "heat": null}', HEAT],
    "with capitals": [HEAT, '{"Component": "pad", "stops": 5}', HEAT],
    "kind under a capital": [HEAT, '{"Event": "fault", "component": "pad", "heat": 1}', HEAT],
    "row": ["time,heat,component", f"{T1},1,", f"{T2},,pad", f"{T3},1,"],
    "row with the usage": ["heat,stops,Component", "1,4,", ",5,pad", "1,6,"],
    "row with a finding": ["heat,component,found", "1,alarm,", ",alarm,yes", "1,alarm,"],
    "row with a size": ["heat,component,size", "1,,", ",alarm,0.04", "1,,"],
    "row with a kind": ["heat,event,component", "1,,", "1,fault,pad", "1,,"],
    "row without a time": ["time,heat,component", f"{T1},1,", "soon,,pad", f"{T3},1,"],
    "row without an asset": ["asset,heat,component", "a,1,", ",,pad", "a,1,"],
    "long table": ["time,tag,value,component", f"{T1},heat,1,", f"{T1},,,pad", f"{T3},heat,1,"],
}
HARMLESS = {
    "a tag": ['{"heat": 1, "component": "pad"}', '{"stops": 5, "component": "pad"}', HEAT],
    "a repair": [HEAT, '{"component": "pad", "new": true, "stops": 5}', HEAT],
    "a batch": [HEAT, '{"component": "pad", "values": [{"heat": 1}]}', HEAT],
    "a column of tags": ["stops,heat,component", "4,,pad", "5,1,pad", ",,pad", "6,1,pad"],
    "a miss": ["heat,component,found", "1,,", ",alarm,no", ",alarm,0", "1,,"],
    "another kind": ["heat,event,component", "1,start,", ",repair,pad", "1,0,"],
    "another asset's": ["asset,heat,component", "a,1,", "a-1,,pad", "a,1,"],
    "a column of methods": ["heat,method", "1,", ",manual", "1,"],
    "another tag": ["time,tag,value,component", f"{T1},heat,1,", f"{T2},flow,2,pump", f"{T3},heat,1,"],
}


@pytest.fixture
def played(fleet_of, tmp_path):
    """The asset after the last line, and what stderr would say."""

    def played(lines, model=TREE):
        (tmp_path / "f").write_text("\n".join(lines) + "\n")
        *_, last = replay(fleet_of(plant(model)), tmp_path / "f", "a", tally=(tally := Tally()))
        return last.asset, "\n".join(tally.lines())

    return played


@pytest.mark.parametrize("name", LOST)
def test_it_is_refused_and_casts_a_doubt(played, name):
    asset, said = played(LOST[name])
    assert asset.level == "unknown" and "was refused" in str(asset.reasons)
    assert "skipped as" in said


@pytest.mark.parametrize("name", HARMLESS)
def test_a_reading_stays_a_reading(played, name):
    asset, said = played(HARMLESS[name])
    assert asset.level == "safe" and "finding" not in said


def test_a_model_that_reads_only_the_time(played):
    lines = [f'{{"time": "{T1}"}}', f'{{"time": "{T2}", "component": "pad"}}']
    assert played(lines[:1], TIME_ONLY)[0].level == "safe"
    assert played(lines, TIME_ONLY)[0].level == "unknown"


def test_to_a_model_that_takes_no_bad_news_a_component_is_a_tag(played):
    assert played(LOST["row with the usage"], BRAKE)[0].level == "safe"


def test_a_column_that_the_model_reads_is_no_event(played):
    model = TREE | {"asset": {"source": "component"}}
    assert played(["component,heat,stops", "a,1,4", "a,,5"], model)[0].level == "safe"
