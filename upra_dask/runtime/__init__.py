"""What any part may need of its surroundings: paths, retries, locks, waits, signals, clusters."""
