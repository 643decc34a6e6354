"""Cells to roles, numbers, dates and units."""
