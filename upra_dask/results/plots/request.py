"""What `plot` was asked for, checked against what the result can show."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from upra_dask.errors import InputError
from upra_dask.results.base import Reader
from upra_dask.results.contents import Contents
from upra_dask.results.summary.words import count

# The arguments that each kind of plot takes.
_SHARED_KINDS = {
    "overview": ("change", "variable"),
    "scan": (),
    "series": ("change", "series"),
    "map": ("change", "variable"),
    "autocorrelation": (),
    "common": (),
    "data": (),
}
_SEGMENT_KINDS = {name: _SHARED_KINDS[name] for name in ("overview", "series", "map", "data")}
_EACH_KINDS = {
    "overview": ("change", "variable"),
    "count": (),
    "series": ("series",),
    "map": ("change", "variable"),
    "common": (),
    "data": (),
}
_KINDS = {"detect": _SHARED_KINDS, "detect_each": _EACH_KINDS, "segment": _SEGMENT_KINDS}


@dataclass(frozen=True)
class Request:
    kind: str
    change: int | None = None
    series: Any = None
    variable: str | None = None
    reader: Reader | None = None

    def checked(self, contents: Contents) -> "Request":
        """The same request, with a change that counts from 0."""
        kinds = _KINDS[contents.attrs["analysis"]]
        if not isinstance(self.kind, str) or self.kind not in kinds:
            raise InputError(f"kind={self.kind!r} is not a plot; use one of {', '.join(kinds)}")
        for name in ("change", "series", "variable"):
            if getattr(self, name) is not None and name not in kinds[self.kind]:
                takers = " or ".join(f'"{kind}"' for kind in kinds if name in kinds[kind])
                raise InputError(f'{name}= does not apply to "{self.kind}"; use it with {takers}')
        if self.change is not None and self.series is not None:
            raise InputError("change= and series= both choose the series to draw; give one")
        variables: tuple[str, ...] = (
            ("time", "shift") if contents.is_each else ("shift", "jump", "score")
        )
        variables += ("spread_ratio",) * (contents.has_ratios and not contents.is_each)
        if self.variable not in (None, *variables):
            raise InputError(
                f"variable={self.variable!r} cannot be mapped; use one of {', '.join(variables)}"
            )
        if self.change is None:
            return self
        total = contents.n_changes
        if (
            not isinstance(self.change, Integral)
            or not -total * (not contents.is_each) <= self.change < total
        ):
            remedy = f"use 0 to {total - 1}" if total else "leave it out"
            has = "keeps at most" if contents.is_each else "has"
            raise InputError(
                f"change={self.change!r}, but the result {has} {count(total, 'change')}; {remedy}"
            )
        return replace(self, change=int(self.change) % total)
