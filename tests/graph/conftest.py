import pytest

from upra_dask.graph.planning import planner
from upra_dask.graph.running.sweeps import Sweep


@pytest.fixture
def analysed(monkeypatch):
    """The names of the passes after the sample, once for each block that they analyse."""
    names, analyse = [], Sweep._analyse

    def counted(self, *arguments):
        if self.step.name != "sample":
            names.append(self.step.name)
        return analyse(self, *arguments)

    monkeypatch.setattr(Sweep, "_analyse", counted)
    return names


@pytest.fixture
def blocks_of(monkeypatch):
    """Sets how many values a block holds."""

    def set_to(values):
        monkeypatch.setattr(planner, "_BLOCK_VALUES", values)
        monkeypatch.setattr(planner, "_SMALLEST_BLOCK_VALUES", values)

    return set_to
