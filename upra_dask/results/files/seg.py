"""A genome's segments in the SEG format, as IGV and cBioPortal read it."""

import re
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.results.alerts import Alerts
from upra_dask.results.contents import Contents
from upra_dask.results.labels import printable
from upra_dask.results.names import name_series
from upra_dask.results.segments import require_segments, segment_pieces

# cBioPortal knows these only without the prefix, and IGV either way.
_PREFIX = re.compile(r"^chr(?=(\d+|X|Y)$)", re.IGNORECASE)


def write_seg(found: Contents | Alerts, path: Path) -> None:
    if isinstance(found, Contents):
        require_segments(found)
    if isinstance(found, Alerts) or "locus_start" not in found:
        raise InputError(
            "a .seg file needs a result of detect or segment whose rows have a chromosome and a "
            "position; analyse data with those columns or coordinates, or export a .csv table"
        )
    chromosomes, starts, ends = (found[f"locus_{name}"] for name in ("chromosome", "start", "end"))
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, (series, own) in enumerate(segment_pieces(found)):
            distinct, sample = np.unique(series, return_inverse=True)
            spans = [slice(*span) for span in zip(own["start"], own["stop"], strict=True)]
            columns = {
                "ID": np.array(_sample_names(found, distinct), object)[sample],
                "chrom": [_PREFIX.sub("", printable(name)) for name in chromosomes[own["start"]]],
                # Bins may overlap, or be out of order.
                "loc.start": [np.fmin.reduce(starts[span]) for span in spans],
                "loc.end": [np.fmax.reduce(ends[span]) for span in spans],
                "num.mark": own["count"],
                "seg.mean": own["level"],
            }
            table = pd.DataFrame(columns).dropna()
            if (table[["loc.start", "loc.end"]] % 1 != 0).any(axis=None):
                raise InputError("the positions are not whole numbers; give them in bases")
            table.astype({"loc.start": "int64", "loc.end": "int64"}).to_csv(
                file, sep="\t", index=False, header=not number, float_format="%.6g"
            )


def _sample_names(contents: Contents, indices: np.ndarray) -> list[str]:
    """A lone column of log2 ratios is named after its file, as it would be among others."""
    names = name_series(contents, indices)
    if contents.attrs["n_coordinates"] == 1 and (not contents.dims or "log2" in "".join(names)):
        names = [PurePosixPath(contents.attrs["source"].removesuffix(".gz")).stem] * len(names)
    return list(map(printable, names))
