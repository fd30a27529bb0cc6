"""What a run keeps in files: checkpoints and scratch space, on any file system."""
