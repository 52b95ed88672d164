"""Each guide is followed as its reader would follow it, and must print what it shows."""

import re
import shlex
import shutil

import pytest

from tests.support import ROOT

GUIDES = ROOT / "docs/guides"
BLOCK = re.compile(r"(.*?)^```(\w*)\n(.*?)^```", re.M | re.S)  # the prose before it, its language, its text
NUMBER = re.compile(r"(?<![\w:.-])(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)(?![\w:-])")


def says_the_same(shown, printed):
    """The words are equal, and the figures within 2%, as another machine may round differently."""
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    if ours[::2] != theirs[::2]:
        return False
    expected, got = ([float(x.replace(",", "")) for x in parts[1::2]] for parts in (ours, theirs))
    return got == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("guide", sorted(GUIDES.glob("*.md")), ids=lambda guide: guide.stem)
def test_a_guide_prints_what_it_shows(guide, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, checked = guide.read_text(encoding="utf-8"), 0
    for name in re.findall(r"\]\((data/[^)]+)\)", text):
        shutil.copy(GUIDES / name, tmp_path)
    for prose, language, block in BLOCK.findall(text):
        if file := re.search(r"(?:Save \w+ as|to the end of) `([^`]+)`", prose):
            with (tmp_path / file[1]).open("a", encoding="utf-8") as saved:
                saved.write(block)
        elif language == "console":
            command, *shown = block.splitlines()
            assert command.startswith("$ twin ")
            result = cli(*shlex.split(command)[2:])
            assert result.code == 0, result.err
            printed = iter(result.out.splitlines())  # so the lines must also come in this order
            for line in shown:
                assert any(says_the_same(line, each) for each in printed), f"{line}\nis not in\n{result.out}"
            checked += len(shown)
    assert checked


def test_a_changed_word_or_figure_is_noticed():
    assert says_the_same("girder  β 2.57  1,200", "girder β 2.58 1200")
    assert not says_the_same("girder β 2.57", "girder β 2.75")
    assert not says_the_same("roof high 2.57", "roof safe 2.57")
