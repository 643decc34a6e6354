"""The one engine for hierarchies: Laplace's method, its correction, and the density for NUTS.

A group is a customer or a segment. The engine knows a model only through `hierarchy.Hierarchy`.
"""
