"""Reading Open-PSA files: every connective and expression, and every way in which a file can be wrong."""

import json
import math
import re
import subprocess

import pytest

from tests.support import program

A, B, C = (f'<basic-event name="{name}"/>' for name in "abc")


def numbers(*values):
    return "".join(f'<float value="{value}"/>' for value in values)


def model(formula, more="", a='<float value="0.1"/>'):
    return f"""<?xml version="1.0"?>
<opsa-mef><define-fault-tree name="t">
<define-gate name="top">{formula}</define-gate>
{more}
<define-basic-event name="a">{a}</define-basic-event>
<define-basic-event name="b"><float value="0.2"/></define-basic-event>
<define-basic-event name="c"><float value="0.3"/></define-basic-event>
</define-fault-tree></opsa-mef>"""


@pytest.fixture
def tree(cli, tmp_path):
    def run(text, *options, encoding="utf-8"):
        (tmp_path / "t.xml").write_text(text, encoding)
        done = cli("tree", tmp_path / "t.xml", "--json", *options)
        return done.err.replace(f"{tmp_path}/", "") if done.code == 2 else json.loads(done.out)

    return run


@pytest.mark.parametrize(
    ("formula", "pf"),
    [
        (f"<nand>{A}{B}</nand>", 0.98),
        (f"<nor>{A}{B}</nor>", 0.72),
        (f"<iff>{A}{B}</iff>", 0.74),
        (f"<imply>{A}{B}</imply>", 0.92),
        (f'<cardinality min="1" max="2">{A}{B}{C}</cardinality>', 1 - 0.504 - 0.006),
        (f'<cardinality min="0" max="0">{A}{B}{C}</cardinality>', 0.504),
        (f'<and>{A}<constant value="true"/><or>{B}<not>{C}</not></or></and>', 0.076),
        (f"<and>{A}<not>{A}</not></and>", 0),
        (f"<or>{A}{A}</or>", 0.1),
        ('<constant value="true"/>', 1),
    ],
)
def test_connectives(tree, formula, pf):
    assert tree(model(formula), "--cut-sets")["pf"] == pytest.approx(pf)


def test_json_has_every_measure_and_null_for_infinity(tree):
    result = tree(model(f"<and>{A}<or>{B}{C}</or></and>"), "--cut-sets")
    wanted = {
        "structural": 0.75,
        "birnbaum": 0.44,
        "criticality": 1,
        "fussell_vesely": 1,
        "raw": 10,
        "rrw": None,
    }
    assert result["importance"]["a"] == pytest.approx(wanted)
    assert result["cut_set_count"] == 2
    assert result["cut_sets"][0] == {"events": ["a", "c"], "probability": pytest.approx(0.03)}


TIME = "<system-mission-time/>"
GROUP = """<define-CCF-group name="g" model="{}"><members><basic-event name="x"/><basic-event name="y"/>
<basic-event name="z"/></members><distribution><float value="0.05"/></distribution><factors>{}</factors>
</define-CCF-group>"""
TWO_OF_GROUP = '<atleast min="2"><event name="x"/><event name="y"/><event name="z"/></atleast>'


def periodic(*values):
    return f"<periodic-test>{numbers(*values)}{TIME}</periodic-test>"


def factors(*values):
    return "".join(f"<factor>{numbers(value)}</factor>" for value in values)


@pytest.mark.parametrize(
    "text",
    [
        *(
            model(A, a=expression)
            for expression in [
                f"<GLM>{numbers(0.01, 1e-4, 1e-3)}{TIME}</GLM>",
                f"<Weibull>{numbers(9000, 2, 500)}{TIME}</Weibull>",
                periodic(7e-4, 4020, 4740),
                periodic(7e-4, 4e-3, 1000, 300),
                periodic(7e-4, 6e-4, 4e-3, 120, 4740, 0.01, 20, 1, 0.9, 0.01),
                periodic(7e-4, 6e-4, 4e-2, 1000, 750, 0.01, 20, 0, 0.9, 0.01),
                f"<histogram>{numbers(0)}<bin>{numbers(0.1, 1)}</bin>"
                f"<bin>{numbers(0.5, 3)}</bin></histogram>",
                f"<beta-deviate>{numbers(2, 30)}</beta-deviate>",
                f"<gamma-deviate>{numbers(2, 0.001)}</gamma-deviate>",
                f"<lognormal-deviate>{numbers(-7, 0.5)}</lognormal-deviate>",
                f"<ite><gt>{TIME}{numbers(10)}</gt><div>{numbers(1, 2, 4)}</div>{numbers(0.5)}</ite>",
                f'<switch><case><bool value="false"/>{numbers(1)}</case>'
                f"<pow>{numbers(0.5, 3)}</pow></switch>",
            ]
        ),
        model(TWO_OF_GROUP, GROUP.format("phi-factor", factors(0.7, 0.2, 0.1))),
        model(TWO_OF_GROUP, GROUP.format("MGL", factors(0.2))),
        model(TWO_OF_GROUP, GROUP.format("alpha-factor", factors(0.9, 0.1))),
    ],
    ids=range(15),
)
def test_expressions_and_groups_agree_with_scram(tree, tmp_path, text):
    pf = tree(text)["pf"]
    command = [program("scram"), "--probability", "true", "--ccf", "true", tmp_path / "t.xml"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert pf == pytest.approx(
        float(re.search('<sum-of-products[^>]* probability="(.*?)"', report)[1]), rel=1e-5
    )


def test_mission_time_and_encodings(tree):
    text = model(A, a=f"<exponential>{numbers(1e-3)}{TIME}</exponential>")
    for encoding in ("utf-8-sig", "utf-16"):
        assert tree(text, "--mission-time", 100, encoding=encoding)["pf"] == pytest.approx(-math.expm1(-0.1))


def test_a_model_in_two_files_with_two_tops(cli, tmp_path):
    (tmp_path / "a.xml").write_text(
        model('<event name="d"/>', f'<define-gate name="other">{B}</define-gate>')
    )
    (tmp_path / "b.xml").write_text(
        f'<opsa-mef><model-data><define-basic-event name="d">{numbers(0.4)}'
        "</define-basic-event></model-data></opsa-mef>"
    )
    command = ("tree", tmp_path / "a.xml", tmp_path / "b.xml")
    assert "Name one as --top. Choose from: other, top." in cli(*command).err
    assert "top: pf 0.4," in cli(*command, "--top", "top").out


LOOP = '<define-parameter name="p"><parameter name="p"/></define-parameter>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            model('<gate name="g"/>', f'<define-gate name="g"><or>{A}<gate name="top"/></or></define-gate>'),
            "t.xml:3: the gate 'top' depends on itself: top → g → top.",
        ),
        (model('<basic-event name="aa"/>'), "t.xml:3: 'aa' is not defined. Did you mean 'a'?"),
        (model(f"<priority-and>{A}{B}</priority-and>"), "t.xml:3: <priority-and> is not a connective"),
        (model(A, '<define-substitution name="s"/>'), "t.xml:4: <define-substitution> is not supported"),
        (model(A, f'<define-gate name="a">{B}</define-gate>'), "t.xml:5: 'a' is already defined, at t.xml:4"),
        (model(f'<atleast min="3">{A}{B}</atleast>'), "t.xml:3: 3 of 2 inputs can never fail"),
        (model(f"<atleast>{A}{B}</atleast>"), "t.xml:3: <atleast> needs min="),
        (model("<and/>"), "t.xml:3: <and> has 0 inputs"),
        (model(A, a=""), "t.xml:5: the basic event 'a' has no probability"),
        (model(A, a=numbers(1.5)), "t.xml:5: the probability of 'a' is 1.5"),
        (model(A, a=numbers("nan")), "t.xml:5: the probability of 'a' is nan"),
        (model(A, a=numbers("0,1")), "t.xml:5: '0,1' is not a number"),
        (model(A, a=f"<div>{numbers(1, 0)}</div>"), "t.xml:5: <div> has no value"),
        (model(A, a=f"<exponential>{numbers(1)}</exponential>"), "wrong number of arguments"),
        (
            model(A, a='<extern-function name="f"/>'),
            "<extern-function> is not an expression that is supported",
        ),
        (model(A, LOOP), "t.xml:4: the parameter 'p' depends on itself"),
        (
            model(TWO_OF_GROUP, GROUP.format("phi-factor", factors(0.7, 0.2))),
            "t.xml:4: the phi factors add up",
        ),
        (model("<not>" * 200 + A + "</not>" * 200), "nested over 100 deep"),
        (model(A)[:-30], "t.xml:8: this is not well-formed XML"),
        ('<!DOCTYPE x [<!ENTITY e "e">]><opsa-mef>&e;</opsa-mef>', "XML entities are not read"),
        ("<html/>", "starts with <opsa-mef>"),
        ("<opsa-mef/>", "there is no gate"),
        ("", "not well-formed"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_file_gets_its_line_and_cause(tree, text, message):
    assert message in tree(text)
