"""Third step: lay the columns of many files on one grid of time."""
