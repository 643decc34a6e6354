"""Fitting the paper's policy: its likelihood, priors and mode, and its hierarchy for the engine."""
