"""The signals that a risk desk acts on. Arrays in, frozen results out; no I/O, no clock."""
