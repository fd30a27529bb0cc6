"""The settings that decide a monitor's alerts, which every call must repeat."""

import math
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any, cast

from upra_dask.errors import InputError
from upra_dask.inputs import Source
from upra_dask.inputs.request import as_names
from upra_dask.results.labels import plain
from upra_dask.stats.arguments import Season, Statistics
from upra_dask.stats.settings import Settings, make_settings

_ANY_LENGTH = 1000  # The planner wants the settings of an analysis, which a single row has not.


@dataclass(frozen=True, kw_only=True)
class Options:
    """`monitor` describes each."""

    patience: float = 10_000
    season: Season = "auto"
    remove_common: bool | int = False
    min_shift: float | None = None
    direction: str | None = None
    variable: Any = None

    def checked(self) -> "Options":
        """The same in plain types."""
        patience: Any = self.patience
        if isinstance(patience, bool) or not (
            isinstance(patience, Real) and 1 < float(patience) < math.inf
        ):
            raise InputError(
                "patience must be a number of rows above 1, such as 10000, not "
                f"{self.patience!r}; it is the mean time between false alerts"
            )
        if not (self.direction is None or str(self.direction) in ("up", "down")):
            raise InputError(f'direction must be "up", "down" or None, not {self.direction!r}')
        settings = make_settings((_ANY_LENGTH, 1), "time", self._statistics())
        season = plain(self.season)
        return replace(
            self,
            patience=float(patience),
            season=season[0] if isinstance(season, list) and len(season) == 1 else season,
            remove_common=cast(int, settings.remove_common) or False,
            min_shift=settings.min_shift or None,
            variable=as_names(self.variable) or None,
        )

    def for_planner(self, source: Source) -> Settings:
        shape = (_ANY_LENGTH, *source.values.shape[1:])
        return make_settings(shape, source.dim, self._statistics())

    def require_same(self, kept: dict[str, Any], state: str) -> None:
        for name, value in asdict(self).items():
            if name == "variable" and None in (value, kept[name]):
                continue  # A piece that holds nothing else need not name it.
            if value != kept[name] or isinstance(value, bool) != isinstance(kept[name], bool):
                raise other_setting(name, value, kept[name], state)

    def _statistics(self) -> Statistics:
        return Statistics(max_changes=1, remove_common=self.remove_common, min_shift=self.min_shift)


def other_setting(name: str, given: object, kept: object, state: str) -> InputError:
    kept, given = (f"{x:.12g}" if isinstance(x, float) else repr(x) for x in (kept, given))
    return InputError(
        f"the monitor at {state} was started with {name}={kept}, and this call has {given}; "
        "repeat its settings, or start a new state for others"
    )
