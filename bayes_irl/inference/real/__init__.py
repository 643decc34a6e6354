"""Fitting the flexible policy: its hierarchy, the Laplace approximation, and NUTS."""
