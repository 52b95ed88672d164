import base64
import struct

import numpy as np
import pytest

from twin import stored

TREE = {"name": "β", "none": None, "parts": [{"weights": np.array([[0.5, 1.5]], np.float32)}, 3]}


def test_a_tree_comes_back(tmp_path):
    stored.write(tmp_path / "a.twin", TREE | {"empty": np.empty((0, 4))})
    tree = stored.read(tmp_path / "a.twin")
    assert (tree["name"], tree["none"], tree["parts"][1], tree["empty"].shape) == ("β", None, 3, (0, 4))
    assert tree["parts"][0]["weights"].tobytes() == TREE["parts"][0]["weights"].tobytes()
    assert [path.name for path in tmp_path.iterdir()] == ["a.twin"]


def test_format_version_1_still_opens():
    tree = stored.loads(
        base64.b64decode(
            "UklTS1RXSU4BAAAAbAAAAB+BpUV7Im5hbWUiOiJcdTAzYjIiLCJub25lIjpudWxsLCJwYXJ0cyI6W3sid2VpZ2h0cy"
            "I6eyIkYXJyYXkiOlsiPGY0IixbMSwyXSwwXX19LDNdfSAgICAgICAgICAgICAgICAgICAgICAgICAgICAAAAA/AADA"
            "PwAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
        )
    )
    assert (tree["name"], tree["parts"][0]["weights"].tolist()) == ("β", [[0.5, 1.5]])


def test_damage_and_later_versions_are_refused():
    data = stored.dumps(TREE)
    later = data[:8] + struct.pack("<I", stored.FORMAT_VERSION + 1) + data[12:]
    for bad, why in (
        (data[:-1], "damaged"),
        (data[:-9] + b"x" + data[-8:], "damaged"),
        (later, "later"),
        (b"", "not"),
    ):
        with pytest.raises(stored.Unreadable, match=why):
            stored.loads(bad)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    stored.write(tmp_path / "a.twin", TREE)
    with pytest.raises(TypeError):
        stored.write(tmp_path / "a.twin", {"code": np.array([print])})
    assert stored.read(tmp_path / "a.twin")["name"] == "β"
