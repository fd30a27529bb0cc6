"""The shortcuts in compiling, which lean on private methods of numba."""

import gc

import numba
import numpy as np

from upra_dask.compiled.jit import inner


def test_a_callee_is_optimised_only_once_it_is_linked():
    @inner
    def total(x):
        result = 0.0
        for t in range(x.size):
            result += x[t]
        return result

    thresholds, caller = gc.get_threshold(), numba.njit(lambda x: total(x))
    assert caller(np.arange(100.0)) == 4950
    assert gc.get_threshold() == thresholds
    alone, linked = (each.inspect_llvm(each.signatures[0]) for each in (total, caller))
    assert "available_externally" in alone
    assert "x double>" not in alone
    assert "x double>" in linked
