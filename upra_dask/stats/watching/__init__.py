"""The statistics of `monitor`: a compact model of each series, and CUSUMs of its innovations."""
