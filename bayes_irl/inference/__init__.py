"""The likelihood, its priors and PyMC model, and the methods that fit it."""
