"""The README, the tutorial and the API page do what they say."""

import json
import os
import re
import runpy
import shlex
import shutil
import signal
import subprocess
import venv
from pathlib import Path

import pytest

from tests.brokers import PATIENCE, Daemon, wait_for
from tests.forks import Fork
from tests.support import ROOT, program, shared
from twin.config.loader import examples
from twin.service.children import end, spawn

README = (ROOT / "README.md").read_text(encoding="utf-8")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TABLE = dict(re.findall(r"^\| `(\w+)` \|.*`(twin [^`]*)` \|$", README, re.M))
INDICES = re.compile(r"(?:  \w+ β -?\d+\.\d\d)+\n")  # all those on a line of the demo
# A demo's line for an asset that has had readings: a level, no status of `stale`, and a figure.
ANSWERED = re.compile(r"  (safe|low|medium|high|unknown \(un\w+\))  \w+ β -?\d".encode())


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def commands(text):
    return [shlex.split(line, comments=True) for block in blocks(text, "sh") for line in block.splitlines()]


def succeeds(words, **options):
    result = subprocess.run(words, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def watch_demo(words, output, **options):
    """Run it until its β has changed, and then press Ctrl-C. Gives its exit code."""

    def has_changed():
        text = output.read_text(encoding="utf-8", errors="replace")
        return "mosquitto_sub" in text and len(set(INDICES.findall(text))) > 1

    with output.open("wb") as file:
        demo = spawn(words, stdout=file, stderr=file, **options)
    try:
        wait_for(lambda: has_changed() or demo.poll() is not None, output.read_text, timeout=300)
        assert demo.poll() is None, output.read_text()
    finally:
        if demo.poll() is None:
            os.killpg(demo.pid, signal.SIGINT)
    return demo.wait(PATIENCE)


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
    environment = os.environ | {"TWIN_STATE": str(state), "MAKEFLAGS": "", "ARGS": ""}  # not this run's own
    program("make")
    watch_demo(
        make_demo, tmp_path / "made", cwd=ROOT, env=environment
    )  # after Ctrl-C, make itself always fails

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
    assert (
        watch_demo([home / "bin/twin", *demo[1:]], tmp_path / "installed", cwd=tmp_path, env=environment) == 0
    )
    assert "valid" in [succeeds([home / "bin/twin", *words[1:]], cwd=tmp_path) for words in rest][-1]


def test_the_table_has_every_example():
    assert TABLE.keys() == examples().keys()


@pytest.mark.parametrize("example", TABLE)
def test_each_examples_command(example, state, fleet_of, tmp_path, monkeypatch):
    """The command and a demo's daemon are forks, which start quickly. The first screen's are not."""
    fleet_of(example)  # built here, where the offline libraries are loaded already
    words = shlex.split(TABLE[example])[1:]
    monkeypatch.chdir(tmp_path)
    if example == "bridge":  # tests/ingest replays the whole of this file
        rows = (shared("bridge") / words[-1]).read_bytes().splitlines(keepends=True)
        (tmp_path / words[-1]).write_bytes(b"".join(rows[:2000]))
    output, log = tmp_path / "output", tmp_path / "log"
    output.touch()
    command = Fork([*words, "--state", state], log, {}, output)
    try:
        if words[0] == "demo":
            wait_for(
                lambda: ANSWERED.search(output.read_bytes()) or command.poll() is not None, log.read_text
            )
            assert command.poll() is None, log.read_text()
            command.send_signal(signal.SIGINT)
        assert command.wait(300) == 0, log.read_text()
    finally:
        end(command)
    assert "β" in output.read_text(encoding="utf-8") and "Traceback" not in log.read_text()


def test_the_tutorial(cli, state, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    (tmp_path / "shelf.yaml").write_text(blocks(text, "yaml")[0], encoding="utf-8")
    (tmp_path / "log.csv").write_text(blocks(text, "csv")[0])
    *offline, run, publish, subscribe = commands(text)
    results = [cli(*words[1:]) for words in offline]
    assert [result.err for result in results if result.code] == []
    replayed = results[-1].out
    assert replayed.index("safe") < replayed.index("high")
    assert run[:2] == ["twin", "run"]
    with Daemon(run[2], tmp_path / "state", built=state) as daemon:  # on free ports instead of the usual ones
        port = ["-h", "127.0.0.1", "-p", daemon.broker.rpartition(":")[2]]
        succeeds([program(publish[0]), *publish[1:], *port])
        wait_for(
            lambda: json.loads(succeeds([program(subscribe[0]), *subscribe[1:], *port]))["status"] == "ok"
        )
        assert daemon.get("/")[0] == 200


def test_the_python_page(state, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("TWIN_STATE", str(state))
    (script,) = blocks((ROOT / "docs/reference/python.md").read_text(encoding="utf-8"), "python")
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    runpy.run_path(str(tmp_path / "script.py"))
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[1] for line in lines] == ["safe", "safe", "high"]


def test_every_table_stands_between_blank_lines():
    """Markdown takes a line of prose that follows a table for one more row."""
    touching = re.compile(r"^\|.*\n[^|\n].*|^[^|\n].*\n\|.*", re.M)
    assert [found for page in PAGES for found in touching.findall(page.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
