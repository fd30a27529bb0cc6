"""`upra compile`."""

import logging
import tempfile
import warnings

import click

from upra_dask.errors import UpraWarning


@click.command("compile", short_help="Compile the loops now, so that no analysis waits for them.")
def compile_loops() -> None:
    """Fill numba's cache with every built-in loop, for this processor or the one that
    NUMBA_CPU_NAME names. NUMBA_CACHE_DIR says where. Run it once, as when an image is built.
    """
    import numpy as np

    from upra_dask.api import detect, detect_each, segment
    from upra_dask.monitoring import monitor

    rng = np.random.default_rng(0)
    times = np.arange(240)[:, None]
    values = rng.normal(size=(240, 12)) + rng.normal(size=(240, 1)) + np.sin(np.pi * times / 6)
    values[120:, :3] += 6
    values[50, 3], values[60:70, 4] = 50, np.nan
    values[:, 5], values[:, 6] = values[:, 5].round(), np.repeat(values[::4, 6], 4)
    complete, long = np.nan_to_num(values), rng.normal(size=(2**16, 1))
    logging.getLogger("upra_dask").setLevel(logging.WARNING)  # The program restores it.
    with warnings.catch_warnings(action="ignore", category=UpraWarning):
        for dtype in (np.float64, np.float32):
            for data in (values, values[:, :10], values.T.copy().T):  # Each layout is a type.
                detect(data.astype(dtype, copy=False), season=12, progress=False)
        for kernel in ("sign", "linear", "square", "sign_square", "covariance", "cdf"):
            detect(values, kernel=kernel, progress=False)
            detect(complete, kernel=kernel, method="paper", progress=False)
        detect(np.nancumsum(values, axis=0), kernel="slope", progress=False)
        detect(10 ** (20 * complete / 50), progress=False)
        detect(values * np.where(times < 180, 1, 5), kernel="any", progress=False)
        detect(long, progress=False)
        detect_each(values, remove_common=1, progress=False)
        with tempfile.TemporaryDirectory() as state:
            monitor(values, state=state, baseline=100, progress=False)
        segment(values, progress=False)
    click.echo("compiled")
