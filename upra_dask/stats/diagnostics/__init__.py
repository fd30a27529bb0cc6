"""Whether the data fits the model, and what to say if it does not."""
