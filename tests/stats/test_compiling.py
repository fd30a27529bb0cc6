"""The shortcuts in compiling, which lean on private parts of numba."""

import gc
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.types import BaseFunction
from upra_dask.compiled.pipeline import LoopCompiler
from upra_dask.compiled.references import by_reference

from upra_dask.compiled.jit import inner, inner_exact

with_shortcuts = pytest.mark.skipif(
    LoopCompiler is numba.core.compiler.Compiler, reason="this numba compiles in its own way"
)


def loop(function):
    """As `jit`, without the cache."""
    return numba.njit(_nrt=False, pipeline_class=LoopCompiler)(function)


@with_shortcuts
def test_a_callee_is_optimised_only_once_it_is_linked():
    @inner
    def total(x):
        result = 0.0
        for t in range(x.size):
            result += x[t]
        return result

    caller = loop(lambda x: total(x))
    assert caller(np.arange(100.0)) == 4950
    alone, linked = (each.inspect_llvm(each.signatures[0]) for each in (total, caller))
    assert "available_externally" in alone
    assert "x double>" not in alone
    assert "x double>" in linked


@pytest.mark.parametrize("collecting", [True, False])
def test_a_failed_compilation_leaves_python_and_numba_as_they_were(collecting):
    resolve = BaseFunction.get_call_type
    if not collecting:
        gc.disable()
    try:
        with pytest.raises(numba.TypingError):
            loop(lambda x: x + "text")(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
    assert BaseFunction.get_call_type is resolve


def test_a_loop_does_not_inherit_the_fast_maths_of_other_code():
    loop(lambda a, b: min(a, b))(1.0, 2.0)
    numba.njit(fastmath=True)(lambda a, b: min(a, b))(1.0, 2.0)
    later = loop(lambda a, b: min(b, a))
    assert later(np.nan, 2.0) == 2
    assert "fcmp fast" not in later.inspect_llvm(later.signatures[0])


class Scaling(NamedTuple):
    source: np.ndarray
    factor: float
    target: np.ndarray


def test_fields_are_read_through_a_reference_without_hindering_vector_code():
    @inner_exact
    def scale(job):
        for t in range(job.source.size):
            job.target[t] = job.factor * job.source[t]

    caller, job = (
        loop(lambda job: scale(by_reference(job))),
        Scaling(np.arange(99.0), 3.0, np.empty(99)),
    )
    caller(job)
    np.testing.assert_array_equal(job.target, 3 * job.source)
    assert "x double>" in caller.inspect_llvm(caller.signatures[0])
