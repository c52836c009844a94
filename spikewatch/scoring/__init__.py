"""Scoring the signals on history: the yardstick, playing the history, and the scores."""
