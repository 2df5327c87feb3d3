"""What is computed from a window or a montage, with nothing fitted."""
