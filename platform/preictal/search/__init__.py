"""Planning and running sweeps. Only `cluster` and `tuning` know Ray."""
