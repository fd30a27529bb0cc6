"""From what the passes found to results."""
