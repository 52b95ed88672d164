"""Delphi, AHP and the Risk Priority Index against textbook examples and hand calculation."""

import json
from types import SimpleNamespace

import pytest

from twin.service.web.routes import standing_advice

# Saaty's example of the drinks consumed in the USA.
DRINKS = """drink,coffee,wine,tea,beer,sodas,milk,water
coffee,1,9,5,2,1,1,1/2
wine,1/9,1,1/3,1/9,1/9,1/9,1/9
tea,1/5,2,1,1/3,1/4,1/3,1/9
beer,1/2,9,3,1,1/2,1,1/3
sodas,1,9,4,2,1,2,1/2
milk,1,9,3,1,1/2,1,1/3
water,2,9,9,3,2,3,1"""
# The well-known choice of a leader: experience, education, charisma and age.
LEADER = """first,second,judgement
experience,education,4
experience,charisma,3
experience,age,7
education,charisma,1/3
education,age,3
charisma,age,5"""
# The usual worked example of Fleiss's kappa: 14 raters put 10 subjects in 5 categories.
COUNTS = ["0000e", "02642", "00356", "03920", "22811", "77000", "32630", "25322", "65210", "02237"]
ASSETS = """asset,mttf,downtime,hours_lost,cost
a,100,50,500,3
b,200,40,410,1
c,300,30,290,5
d,400,20,200,2
e,500,10,105,4"""


@pytest.fixture
def rank(cli, tmp_path):
    def run(*options, **sheets):
        for key, text in sheets.items():
            (tmp_path / f"{key}.csv").write_text(text)
        done = cli(
            "rank",
            "--json",
            *options,
            *(word for key in sheets for word in (f"--{key}", tmp_path / f"{key}.csv")),
        )
        return {**json.loads(done.out or "{}"), "code": done.code, "err": done.err}

    return run


def votes(rounds):
    rows = [["round", "item", *(f"rater {i}" for i in range(14))]]
    for number in range(1, rounds + 1):
        for i, counts in enumerate(COUNTS):
            rows.append(
                [
                    str(number),
                    f"item {i}",
                    *(c for c, n in zip("VWXYZ", counts, strict=True) for _ in range(int(n, 16))),
                ]
            )
    return "\n".join(map(",".join, rows))


def test_kappa_matches_the_textbook_and_calls_for_another_round(rank):
    result = rank(delphi=votes(1))
    assert result["delphi"]["rounds"][0]["kappa"] == pytest.approx(0.210, abs=5e-4)
    assert result["code"] == 2 and "Hold another round" in result["err"]


def test_after_three_rounds_the_majority_decides(rank):
    result = rank(delphi=votes(3))
    criteria = result["delphi"]["criteria"]
    assert (result["code"], result["delphi"]["agreed"]) == (0, False)
    assert (criteria["item 3"]["choice"], criteria["item 5"]["choice"]) == ("X", None)


def test_remarks_and_the_order_of_columns_do_not_count_as_votes(rank):
    panel = rank(delphi="note,x,criterion,y,z\nsee me,a,one,A,n/a\n,b,two,b,b")["delphi"]
    assert (panel["experts"], panel["rounds"][0]["kappa"]) == (["x", "y", "z"], 1)


def test_ahp_matches_the_textbook(rank):
    found = rank(ahp=LEADER)["ahp"]["matrices"]["goal"]
    assert list(found["weights"].values()) == pytest.approx([0.547, 0.127, 0.270, 0.056], abs=1e-3)
    assert found["cr"] == pytest.approx(0.044, abs=1e-3)


def test_a_matrix_must_mirror_itself(rank):
    assert "ahp.csv:3: wine against tea is 0.333 here" in rank(ahp=DRINKS)["err"]
    found = rank(ahp=DRINKS.replace("tea,1/5,2", "tea,1/5,3"))["ahp"]["matrices"]["goal"]
    assert list(found["weights"].values()) == pytest.approx(
        [0.177, 0.019, 0.042, 0.116, 0.190, 0.129, 0.327], abs=6e-4
    )


def test_experts_are_joined_by_the_geometric_mean(rank):
    weights = rank(ahp="expert,first,second,judgement\nx,a,b,8\ny,B,A,2")["ahp"]["weights"]
    assert weights == pytest.approx({"a": 2 / 3, "b": 1 / 3})


def test_an_inconsistent_matrix_names_the_judgement_and_ranks_nothing(rank):
    result = rank(ahp=LEADER.replace("experience,age,7", "experience,age,1/7"), assets=ASSETS)
    assert result["code"] == 2 and "ranking" not in result
    assert "ahp.csv:4:" in result["err"] and "experience against age is 0.143" in result["err"]


def test_the_index_weighs_scores_and_prunes_what_counts_twice(rank):
    ahp = "parent,first,second,judgement\n,production,cost,1\nproduction,downtime,hours_lost,3"
    result = rank(ahp=ahp, assets=ASSETS)
    assert [(each["criterion"], each["kept"]) for each in result["pruned"]] == [("hours_lost", "downtime")]
    assert result["weights"] == pytest.approx({"cost": 4 / 7, "downtime": 3 / 7})
    wanted = {"a": 5 * 27 / 7, "c": 3 * 29 / 7, "b": 4 * 16 / 7, "d": 2 * 14 / 7, "e": 19 / 7}
    assert [each["asset"] for each in result["ranking"]] == list(wanted)
    assert [each["rpi"] for each in result["ranking"]] == pytest.approx(list(wanted.values()))


def test_ties_go_to_the_highest_severity_and_a_scale_can_be_reversed(rank):
    sheet = "asset,failure_rate,x,spares\n" + "\n".join(
        f"{n},1,{x},{y}" for n, x, y in zip("abcde", "35214", "35142", strict=True)
    )
    ranking = rank("--lower-is-worse", "spares", assets=sheet)["ranking"]
    assert [each["asset"] for each in ranking] == list("ecbad")


def test_the_experts_may_compare_the_assets_themselves(rank):
    ahp = "parent,first,second,judgement\n,x,y,1\nx,a,b,3"
    ranking = rank(ahp=ahp, assets="asset,mttf,x,y\na,1,1,1\nb,1,1,1")["ranking"]
    assert [each["rpi"] for each in ranking] == pytest.approx([1.25, 0.75])


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({}, "give --delphi, --ahp or --assets"),
        ({"ahp": LEADER.replace(",7", ",12")}, "ahp.csv:4: '12' is off Saaty's scale"),
        ({"ahp": LEADER.replace("1/3", "03-Jan")}, "made a date of a fraction"),
        ({"ahp": LEADER.rpartition("\n")[0]}, "nobody compares 'charisma' with 'age'"),
        ({"ahp": LEADER, "assets": ASSETS}, "there is no column 'experience'"),
        ({"assets": ASSETS.replace("mttf", "life")}, "how often each asset fails"),
        ({"assets": ASSETS.replace("30,290", ",290")}, "assets.csv:4: 'downtime' is empty"),
        ({"assets": "asset,mttf,x,cost\na,1,1,5 EUR\nb,2,2,7 EUR"}, "'5 EUR' is not a number"),
        ({"assets": ASSETS + "\na,1,1,1,1"}, "assets.csv:7: each row needs"),
    ],
)
def test_bad_sheets(rank, sheets, message):
    assert message in rank(**sheets)["err"]


def test_the_example(cli):
    run = cli("rank", "--example")
    assert run.code == 0 and "Pruned output_lost" in run.out and "Delphi: agreed" in run.out


def test_a_ranking_orders_the_fleet_and_its_advice(cli, fleet_of, tmp_path):
    config, sheet, out = tmp_path / "plant.yaml", tmp_path / "assets.csv", tmp_path / "ranked.yaml"
    config.write_text(
        "models:  # kept\n  m: {system: {gates: {top: {and: [a, b]}}, events: {a: {probability: 0.5}, "
        "b: {probability: 1.0e-6}}}}\nassets: {'p-*': {model: m}}\n"
    )
    sheet.write_text("asset,mttf,cost\np-1,900,1\np-2,100,50\np-3,500,9\nboiler,700,3\n")
    assert "no such asset: boiler" in cli("rank", "--assets", sheet, "--config", config, "--out", out).err
    assert "# kept" in out.read_text()
    fleet = fleet_of(out)
    for name, failed in (("p-1", "a"), ("p-2", "a"), ("p-3", "b")):
        fleet.asset(name).handle({"event": "fault", "component": failed})
    assert [fleet.asset(name).record()["criticality"] for name in ("p-1", "p-2")] == [1, 25]
    monitored = {name: SimpleNamespace(asset=asset) for name, asset in fleet.assets.items()}
    listed = standing_advice(SimpleNamespace(monitored=monitored, doubts=lambda _: []))
    assert [each["asset"] for each in listed] == ["p-3", "p-2", "p-1"]  # the level still comes first
