"""What the papers report, and whether a result can be compared with it."""
