"""The recursion's compiled loops. They compile on import, so only planners import them."""
