"""Every argument of an entry point reaches the job, under its own name and with one default."""

import inspect
from dataclasses import MISSING, fields

import pytest

from upra_dask import api
from upra_dask.job import Execution, Input
from upra_dask.stats.settings import Statistics

ENTRY_POINTS = [api.detect, api.detect_each]


class Prepared(Exception):
    pass


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_no_argument_is_dropped(entry, monkeypatch):
    def prepare_job(*groups):
        raise Prepared({name: value for group in groups for name, value in vars(group).items()})

    monkeypatch.setattr(inspect.getmodule(entry), "prepare_job", prepare_job)
    given = {name: object() for name in inspect.signature(entry).parameters}
    with pytest.raises(Prepared) as prepared:
        entry(**given)
    assert given.items() <= prepared.value.args[0].items()


def test_a_dry_run_has_the_defaults_of_detect():
    defaults = {
        field.name: field.default
        for group in (Input, Statistics, Execution)
        for field in fields(group)
        if field.default is not MISSING
    }
    assert api.detect.__kwdefaults__.items() <= defaults.items()
