"""What only the samples can tell: their quality, and whether two files hold the same signal."""
