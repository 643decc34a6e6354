"""The policy of the `real` preset: a flexible reference that moves, and a response to price."""
