import numpy as np
import pytest

from offline.survival.history import read_history
from offline.survival.screening import screen
from tests.survival import fleets
from twin.config.loader import config_from
from twin.errors import InputError

DATES = {"start": "fitted", "end": "seen", "age_unit": "days"}


@pytest.fixture
def read(tmp_path):
    def read(text, covariates=(), **keys):
        (path := tmp_path / "h.csv").write_text(text.replace("|", "\n"))
        model = config_from({"models": {"m": fleets.model(path, covariates, **keys)}}).models["m"]
        return screen(read_history(model.components["part"].survival, model, print), [], print)

    return read


def test_readings_in_any_order_make_the_same_lives(read):
    rows = ["A,1,0,1", "A,2,0,2", "A,3,1,3", "B,1,0,4", "B,2,0,5"]
    for order in (rows, rows[::-1], [rows[i] for i in (2, 4, 0, 3, 1)]):
        history = read("|".join(["u,t,failed,a", *order]), ["a"], unit="u")
        assert sorted(zip(history.exit, history.failed, strict=True)) == [(2, False), (3, True)]
        assert history.covariates[0].layer == "condition"


def test_an_age_that_starts_again_is_the_next_life(read):
    history = read("u,t,failed|A,10,|A,20,|A,30,|A,40,yes|A,10,|A,20,|A,30,|B,200,|B,210,", unit="u")
    assert history.exit.tolist() == [40, 30, 210]
    assert history.failed.tolist() == [True, False, False]
    assert history.entry.tolist() == [0, 0, 200]  # B is known only because it lasted until 200


def test_dates_give_ages_and_an_open_end_is_the_latest_date(read):
    text = "u,fitted,seen,failed|A,2020-01-01,2020-01-31,1|A,2020-02-01,,0|B,2020-02-20,2020-03-01,1"
    history = read(text, unit="u", **DATES)
    assert history.exit.tolist() == [30, 29, 10]
    earlier = history.until(history.began[2] + 5)
    assert (earlier.exit.tolist(), earlier.failed.tolist()) == ([30, 24, 5], [True, False, False])


def test_nothing_read_after_a_cut_is_known_before_it(read):
    rows = [f"A,2020-01-01,2020-01-{day:02d},{int(day == 21)},{day}" for day in (1, 11, 21)]
    history = read("|".join(["u,fitted,seen,failed,a", *rows]), ["a"], unit="u", **DATES)
    assert np.nanmax(history.until(history.began[0] + 15).raw) == 11


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,failed|5,0|6,0", {}, "no life ends in failure"),
        ("t,failed|5,1|-6,0", {}, r"h.csv:3: the age is negative"),
        ("t,failed|5,1|,0", {}, r"h.csv:3: 't' is empty"),
        ("t,failed|5,1|6,0|7,", {}, r"h.csv:4: 'failed' is empty"),
        ("t,failed|5,1|6,maybe", {}, r"h.csv:3: .*neither true nor false"),
        ("t,failed,e|5,1,7", {"entry": "e"}, "'e' is later than 't'"),
        ("u,t,failed|A,5,1|A,6,1", {"unit": "u"}, "h.csv:2: .*leave out 'unit'"),
        ("t,failed" + "|1,0|2,0|3,0|4,0|5,1" * 4, {}, "look like readings"),
        ("t,failed,a|5,1,(1.5)|6,1,(2)|7,1,3", {"covariates": ["a"]}, "h.csv:2: .*under 'categories'"),
        ("t,failed,heat|5,1,1", {"covariates": ["haet"]}, "Did you mean 'heat'"),
        ("t,failed,a|5,1,1|6,1,2|7,1,x3", {"covariates": ["a"]}, "h.csv:4: .*not a number"),
        ("t,failed|5,1", {"start": "t"}, "both 'start' and 'end'"),
        ("t,failed|5,1", {"start": "t", "end": "t"}, "add 'age_unit'"),
        ("t,failed|5,1", {"categories": ["a"]}, "not among the 'covariates'"),
    ],
)
def test_a_bad_history_says_where_and_why(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)
