"""Files and frames to checked daily states."""
