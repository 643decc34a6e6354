"""What a plan charges: its terms, their history, and the one bill."""
