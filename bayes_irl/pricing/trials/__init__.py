"""Trying a line-up on some customers: how many it takes, who they are, and what it showed."""
