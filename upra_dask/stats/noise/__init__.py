"""One model of a series: line + steps + wander + short memory, with heavy-tailed noise."""
