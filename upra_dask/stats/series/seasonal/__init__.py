"""The fit behind `season.remove_season`: the terms of a cycle, the level, and their joint fit."""
