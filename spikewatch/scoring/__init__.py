"""Scoring the alarms on history: the yardstick, the alarms themselves, and their scores."""
