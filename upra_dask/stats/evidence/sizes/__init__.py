"""Changes of spread and rhythm, from the sizes of each series' contrasts in a few octaves."""
