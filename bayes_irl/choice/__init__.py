"""What customers do between cycles: move to another plan, or leave."""
