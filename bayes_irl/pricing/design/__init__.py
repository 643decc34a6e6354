"""Line-ups that meet a target, or do most for the margin."""
