"""What the two methods share: the scan, the refinement and the law of its error."""
