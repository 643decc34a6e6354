"""Records to daily states."""
