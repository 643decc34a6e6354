"""What can be learned from a fit: who differs, how well it predicts, what another plan would do."""
