"""Peers live in environments of their own, made on first use, since their pins clash with ours."""

import subprocess
import sys
from pathlib import Path


def python_with(name, *requirements):
    home = Path(__file__).parent.parent / f".venv-{name}"
    if not (home / "ready").exists():
        print(f"Installing {name} in {home.name} …", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin" / "pip", "install", "-qq", *requirements], check=True)
        (home / "ready").touch()
    return home / "bin" / "python"
