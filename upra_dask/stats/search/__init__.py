"""The search for each series' own changes, a batch at a time."""
