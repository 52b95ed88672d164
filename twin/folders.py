"""Where built models and the daemon's store are kept."""

import os
from pathlib import Path


def default_state() -> Path:
    return Path(os.environ.get("TWIN_STATE") or ".twin")
