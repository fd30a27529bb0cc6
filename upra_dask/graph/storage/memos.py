"""What the scan leaves in each block's memo, kept for the passes after it.

Memos grow with d, so the driver holds only small ones. The others stay in the checkpoint's
records, or in scratch. A memo only saves work, so one that cannot be kept or read is empty.
"""

import shutil
from contextlib import suppress
from dataclasses import dataclass

from upra_dask.errors import InputError
from upra_dask.graph.storage.archives import Arrays
from upra_dask.graph.storage.records import Records
from upra_dask.graph.storage.scratch import is_in_memory
from upra_dask.runtime.stopping import raise_if_stopped

Memo = Arrays | Records
"""The arrays themselves, or the records that hold them."""


@dataclass(frozen=True)
class MemoKeeper:
    largest_held: int
    """The bytes of one memo that the driver may hold."""
    spill: Records
    """In scratch. The folder is made by the first task that needs it."""
    reserve: int
    """The bytes of scratch to leave for the maps."""

    def keep(self, task: str, memo: Arrays, recorded: Records | None) -> Memo:
        """What to hand to later tasks. ``recorded`` holds the memo already, if it is given."""
        size = sum(values.nbytes for values in memo.values())
        if size <= self.largest_held:
            return memo
        if recorded:
            return recorded
        raise_if_stopped()  # The run may have removed the folder.
        with suppress(InputError, OSError):
            folder = self.spill.folder.create()
            if not folder.is_local or self._has_room(folder.path, size):
                self.spill.save(task, (), None, memo)
                return self.spill
        return {}

    def _has_room(self, path: str, size: int) -> bool:
        return shutil.disk_usage(path).free > size + self.reserve and not is_in_memory(path)


def recall(task: str, memo: Memo) -> Arrays:
    """A copy, so that a task that is run again finds the same."""
    if not isinstance(memo, Records):
        return {name: values.copy() for name, values in memo.items()}
    with suppress(InputError):
        return memo.load_memo(task)
    return {}
