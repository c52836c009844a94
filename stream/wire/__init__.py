"""What passes between the roles: messages, their codec, and the topics that carry them."""
