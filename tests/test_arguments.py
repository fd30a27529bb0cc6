"""Every argument of an entry point reaches the job, under its own name."""

import inspect

import pytest

from upra_dask import api
from upra_dask.job import sort_arguments
from upra_dask.stats.arguments import Statistics


class Prepared(Exception):
    pass


@pytest.mark.parametrize("entry", [api.detect, api.detect_each, api.segment])
def test_no_argument_is_dropped(entry, monkeypatch):
    def prepare_job(**arguments):
        given, execution, rest = sort_arguments(**arguments)
        raise Prepared(vars(given) | vars(execution) | vars(Statistics(**rest)))

    monkeypatch.setattr(api, "prepare_job", prepare_job)
    given = {name: object() for name in inspect.signature(entry).parameters}
    with pytest.raises(Prepared) as prepared:
        entry(**given)
    assert given.items() <= prepared.value.args[0].items()
