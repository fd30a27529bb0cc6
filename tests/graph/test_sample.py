from itertools import permutations

import numpy as np
import pytest
import xarray as xr

from upra_dask.job import prepare_job
from upra_dask.stats.sample import sample_ids


def sample(data, method):
    with prepare_job(data, method=method).run as run:
        return run.sample()


@pytest.mark.parametrize("shape", [(30, 7, 11), (12, 12, 12), (20, 5, 20)])
def test_the_sample_is_the_same_in_any_order_of_the_dimensions(shape, blocks_of):
    blocks_of(40 * 200)
    values = np.random.default_rng(0).normal(size=(40, *shape))
    cube, samples = xr.DataArray(values, dims=("time", "y", "band", "x")), set()
    for dims in permutations(cube.dims[1:]):
        turned = cube.transpose("time", *dims)
        ids, chosen = sample(turned.chunk(x=6), "calibrated")
        np.testing.assert_array_equal(chosen, turned.values.reshape(40, -1)[:, ids])
        samples.add(frozenset(chosen[0]))
    assert [len(each) for each in samples] == [sample_ids(40, values[0].size).size]
    np.testing.assert_array_equal(sample(cube, "paper").ids, sample_ids(40, values[0].size))
