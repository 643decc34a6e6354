"""Bytes to tables of cells, and tables back to files."""
