import pytest

from tests.experiments.grid.hosts import Grid


@pytest.fixture
def grid(tmp_path):
    made = Grid(tmp_path)
    yield made
    made.close()
