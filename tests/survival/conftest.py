import pytest

from tests.survival import fleets


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """saved(frame): its path as a CSV file."""

    def save(frame):
        path = tmp_path_factory.mktemp("history") / "history.csv"
        frame.to_csv(path, index=False)
        return path

    return save


@pytest.fixture(scope="session")
def linear_fleet(saved):
    frame = fleets.lives(400)
    return frame, fleets.model(saved(frame))


@pytest.fixture(scope="session")
def report_of():
    def report(asset, **values):
        asset.update(values)
        return asset.record()["components"]["part"]

    return report
