"""What models and sweeps take in time, memory and disk."""
