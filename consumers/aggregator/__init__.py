"""The aggregator: its state machine, and the service that connects it to the broker."""
