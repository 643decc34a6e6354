"""Partial pooling of segments and customers."""
