"""A venue's node: its state machine, and the service that connects it to the brokers."""
