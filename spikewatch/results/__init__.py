"""The one reader of a run's folder, behind the page, the summary, `history` and `Run`."""
