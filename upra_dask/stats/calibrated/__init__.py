"""The default method: studentised, with one threshold, for data as it really comes."""
