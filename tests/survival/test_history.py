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
    ("failed", "working"),
    [("Failed", "Censored"), ("FAIL", "suspended"), (" failure", "Right-censored"), ("F", "S"), ("T", "F")],
)
def test_words_say_which_lives_failed(read, failed, working):
    assert read(f"t,failed|5,{failed}|6,{working}").failed.tolist() == [True, False]


def test_a_row_stands_for_its_count(read):
    history = read("t,failed,n,a|5,1,2,1|6,1,0,2|7,0,3,3", ["a"], count="n")
    assert history.exit.tolist() == [5, 5, 7, 7, 7]
    assert history.raw[:, 0].tolist() == [1, 1, 3, 3, 3]
    assert len(set(history.unit)) == 5


def test_a_failure_lies_after_the_last_age_at_which_the_unit_was_sound(read):
    history = read(
        "s,t,failed|2,2,Left|1,3,Interval|4,4,Failed|,5,Failed|2,6,Failed|7,Inf,Right", last_sound="s"
    )
    assert history.exit.tolist() == [2, 3, 4, 5, 6, 7]
    assert history.sound == pytest.approx([0, 1, np.nan, np.nan, 2, np.nan], nan_ok=True)
    bare = read("s,t|,2|1,3|4,4|7,", last_sound="s", failed=None)
    assert bare.failed.tolist() == [True, True, True, False]
    assert bare.sound == pytest.approx([0, 1, np.nan, np.nan], nan_ok=True)
    inspected = read("u,t,failed|A,10,Right|A,20,Right|A,30,Left", unit="u")
    assert (inspected.sound.tolist(), inspected.exit.tolist()) == ([20], [30])


@pytest.mark.parametrize("keys", [{"failed": "m"}, {"failed": None, "mode": "m"}, {"mode": "m"}])
def test_other_modes_censor_a_life(read, keys):
    text = "t,m,failed|5,Wear,1|6,Censored,0|7,surge,1|8,wear,1"
    assert read(text, **keys).failed.tolist() == [True, False, True, True]
    assert read(text, modes=["WEAR"], **keys).failed.tolist() == [True, False, False, True]


def test_unused_columns_are_named(read, capsys):
    read("t,failed,site,colour,a|5,1,x,y,1|6,1,x,y,2", ["a"], ignore=["colour"])
    assert "not used: 'site'." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,failed,a|5,0,1|6,0,2", {"covariates": ["a"]}, "no life ends in failure"),
        ("t,failed|0,1|6,0", {}, "no life ends in failure after age 0"),
        ("t,failed|5,F|6,F", {}, "h.csv:2: .*failed or false"),
        ("t,failed|5,Failed|6,Censored|7,Faild", {}, "h.csv:4: .*neither true nor false"),
        ("t,failed|5,Failed|6,Replaced", {}, "h.csv:3: .*may or may not follow a failure"),
        ("t,failed|5,1|6,2|7,0", {}, "h.csv:3: .*name it with 'mode'"),
        ("t,m|5,A|6,B|7,C|8,", {"failed": None, "mode": "m"}, "h.csv:4: .*may be a failure mode or not"),
        ("t,failed|5,|6,", {}, "column 'failed' is empty"),
        ("t,failed|5,Interval", {}, "h.csv:2: .*Name its column with 'last_sound'"),
        ("t,failed,s|5,Interval,6", {"last_sound": "s"}, "h.csv:2: 's' is later than 't'"),
        ("t,failed,n|5,1,1.5", {"count": "n"}, "h.csv:2: .*whole number"),
        ("t,failed,n|5,1,", {"count": "n"}, "h.csv:2: .*whole number"),
        ("t,failed,n|5,1,2e6|6,0,1", {"count": "n"}, "add up to 2,000,001"),
        ("u,t,failed,n|A,5,0,2|A,6,1,1", {"count": "n", "unit": "u"}, "h.csv:3: .*Leave out 'unit' or"),
        ("t,failed,m|5,1,wear|6,0,", {"mode": "m", "modes": ["waer"]}, "Did you mean 'wear'"),
        ("t,failed|5,repair|6,end|7,end", {}, "h.csv:4: .*Name the ids with 'unit'"),
        ("u,t,failed|A,9,repair|A,6,end", {"unit": "u"}, "h.csv:2: .*not the time since a repair"),
        ("u,t,failed|A,5,1|A,6,1|A,9,0", {"unit": "u"}, "'repairable: true'"),
        ("t,failed|5,1", {"shape": 2}, "Add 'distribution: weibull'"),
        ("t,failed|5,1", {"distribution": "weibull", "shape": [3, 2]}, "the lower end first"),
        ("t,failed,a|5,1,1", {"distribution": "lognormal", "covariates": ["a"]}, "takes no 'covariates'"),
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
