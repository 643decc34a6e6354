"""The PyMC side: Ops, distributions, models and NUTS."""
