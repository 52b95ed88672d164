"""The README, the tutorial and the API page do what they say."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.brokers import Daemon, wait_for
from tests.forks import Fork
from tests.support import ROOT, TWIN, program, shared
from twin.config.loader import examples
from twin.service.children import end

README = (ROOT / "README.md").read_text(encoding="utf-8")
TABLE = dict(re.findall(r"^\| `(\w+)` \|.*`(twin [^`]*)` \|$", README, re.M))


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def commands(text):
    return [shlex.split(line, comments=True) for block in blocks(text, "sh") for line in block.splitlines()]


def succeeds(words, **options):
    result = subprocess.run(words, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def shows_changing_indices(text):
    return "mosquitto_sub" in text and len(set(re.findall(r"β\D{0,3}(-?\d+\.\d+)", text))) > 1


def lend_compiled_kernels(packages):
    """They are named after their source, so the installed copy loads them only if its source is the same."""
    for file in ROOT.glob("twin/**/__pycache__/*.nb[ic]"):
        copy = packages / file.relative_to(ROOT)
        if copy.parent.exists():
            shutil.copy(file, copy)


def test_the_first_screen(tmp_path, state):
    """`make test` is this run itself. The install goes through a wheel, into an environment of its own."""
    make_demo, make_test, install, demo, *rest = commands(README)
    assert (make_test, install) == (["make", "test"], ["pip", "install", "."])
    environment = os.environ | {"TWIN_STATE": str(state)}
    program("make")
    assert shows_changing_indices(succeeds([*make_demo, "ARGS=--seconds 3"], cwd=ROOT, env=environment))

    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    # It borrows the dependencies, but not the checkout: a borrowed folder's own .pth files are not read.
    packages = next(home.glob("lib/*/site-packages"))
    packages.joinpath("borrowed.pth").write_text(str(Path(pytest.__file__).parent.parent))
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed"]
    succeeds([home / "bin/python", "-m", *install, *flags], cwd=ROOT)
    environment.pop("PYTHONPATH", None)
    where = succeeds([home / "bin/python", "-c", "import configs; print(configs.__file__)"], cwd=tmp_path)
    assert where.startswith(str(home))
    lend_compiled_kernels(packages)
    assert shows_changing_indices(
        succeeds([home / "bin/twin", *demo[1:], "--seconds", "3"], cwd=tmp_path, env=environment)
    )
    assert "valid" in [succeeds([home / "bin/twin", *words[1:]], cwd=tmp_path) for words in rest][-1]


def test_the_table_has_every_example():
    assert TABLE.keys() == examples().keys()


@pytest.mark.parametrize("example", TABLE)
def test_each_examples_command(example, state, tmp_path, monkeypatch):
    """The command is a fork, which starts quickly. A demo's daemon is a new interpreter all the same."""
    words = shlex.split(TABLE[example])[1:]
    monkeypatch.chdir(tmp_path)
    if example == "bridge":  # tests/ingest replays the whole of this file
        rows = (shared("bridge") / words[-1]).read_bytes().splitlines(keepends=True)
        (tmp_path / words[-1]).write_bytes(b"".join(rows[:2000]))
    flags = [*(["--seconds", "2"] * (words[0] == "demo")), "--state", state]
    output, log = tmp_path / "output", tmp_path / "log"
    command = Fork([*words, *flags], log, {}, output)
    try:
        assert command.wait(300) == 0, log.read_text()
    finally:
        end(command)
    assert "β" in output.read_text(encoding="utf-8") and "Traceback" not in log.read_text()


def test_the_tutorial(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    (tmp_path / "shelf.yaml").write_text(blocks(text, "yaml")[0], encoding="utf-8")
    (tmp_path / "log.csv").write_text(blocks(text, "csv")[0])
    *offline, run, publish, subscribe = commands(text)
    environment = os.environ | {"TWIN_STATE": str(tmp_path / "state")}
    replayed = [succeeds([*TWIN, *words[1:]], cwd=tmp_path, env=environment) for words in offline][-1]
    assert replayed.index("safe") < replayed.index("high")
    assert run[:2] == ["twin", "run"]
    with Daemon(
        run[2], tmp_path / "state", cwd=tmp_path
    ) as daemon:  # on free ports instead of the usual ones
        port = ["-h", "127.0.0.1", "-p", daemon.broker.rpartition(":")[2]]
        succeeds([program(publish[0]), *publish[1:], *port])
        wait_for(
            lambda: json.loads(succeeds([program(subscribe[0]), *subscribe[1:], *port]))["status"] == "ok"
        )
        assert daemon.get("/")[0] == 200


def test_the_python_page(state):
    (script,) = blocks((ROOT / "docs/reference/python.md").read_text(encoding="utf-8"), "python")
    lines = succeeds([sys.executable, "-c", script], env=os.environ | {"TWIN_STATE": str(state)}).splitlines()
    assert [line.split()[1] for line in lines] == ["safe", "safe", "high"]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name
)
def test_every_link_leads_somewhere(page):
    assert page.name == "README.md" or page.relative_to(ROOT).as_posix() in README
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                f"{file}#{anchor}"
            )
