"""Telling people of sell-offs, and of a monitor that has gone blind."""
