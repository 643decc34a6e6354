"""From files and frames to checked daily states."""
