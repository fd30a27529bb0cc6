"""Arrays whose reads can be counted, or made to fail."""

import threading
from collections import Counter

import dask.array as da


class Watched:
    def __init__(self, x, chunks):
        self.shape, self.dtype, self.ndim = x.shape, x.dtype, x.ndim
        self.reads, self.reads_allowed = Counter(), None
        self._x, self._lock = x, threading.Lock()
        self.array = da.from_array(self, chunks=chunks, name=False, meta=x[(slice(0),) * x.ndim])

    def __getitem__(self, box):
        with self._lock:
            if self.reads_allowed is not None and self.reads.total() >= self.reads_allowed:
                raise ConnectionError("the store went away")
            self.reads[tuple(part.start for part in box)] += 1
        return self._x[box].copy()
