"""Fitting the `real` policy: its hierarchy for the engine, and the evidence on price."""
