"""Text among a column's numbers. A few words such as "Bad" are missing values; more is an error."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.numbers import Numbers
from upra_dask.inputs.tables.table import Column, Table, factorize
from upra_dask.inputs.wording import flag, listed

_LARGEST_SHARE = 0.25
# "I/O Timeout" and "[-11059] No Good Data" are statuses; "<0.5", "3 kg" and "1.2.3" are not.
_STATUS = re.compile(r"(?:\[.*?\]\s*|[#(*_<]*)[^\W\d_](?:\D*|\D{2,}\d+\D*)")


@dataclass
class Statuses:
    """What was found in all the columns, so that one message can list it."""

    table: Table
    request: Request
    accepted: Counter[str] = field(default_factory=Counter)
    refused: dict[str, tuple[int, Column]] = field(default_factory=dict)
    """Each spelling, with where it first occurs."""

    def add(self, column: Column, read: Numbers) -> None:
        codes, cells = factorize(column.cells[read.unread])
        _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
        few = codes.size <= _LARGEST_SHARE * (codes.size + np.count_nonzero(~np.isnan(read.values)))
        for text, first, count in zip(map(clean, cells), firsts, counts, strict=True):
            if few and _STATUS.fullmatch(text):
                self.accepted[text] += int(count)
            else:
                self.refused.setdefault(text, (int(read.unread[first]), column))

    def report(self) -> None:
        if self.refused:
            (text, (row, column)), *others = self.refused.items()
            mark = f"check {flag('decimal')}, " if self.request.options.decimal else ""
            also = f", nor are {listed((text for text, _ in others), 20)}" if others else ""
            raise InputError(
                f"{text[:60]!r} in {self.table.place(row, column)} is not a number{also}; {mark}"
                f"correct it, list it in {flag('missing')}, or leave the column out with "
                + flag("exclude")
            )
        if total := self.accepted.total():
            commonest = (text for text, _ in self.accepted.most_common())
            self.request.notes.append(
                f"read {total:,} cell{'s' * (total > 1)} of text among the numbers as missing: "
                + listed(commonest, 20)
            )
