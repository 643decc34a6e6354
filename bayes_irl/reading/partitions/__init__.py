"""Data larger than memory, in parts of whole customers."""
