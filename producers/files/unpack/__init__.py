"""First step: find the files, and get at their bytes."""
