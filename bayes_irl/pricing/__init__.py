"""What would happen on another plan: comparisons, bounds and offers."""
