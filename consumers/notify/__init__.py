"""Telling people of sell-offs: the wording, the sending, and the service that reads events."""
