"""Sweeps: `plan` makes studies, `run` trains them, `ray` spreads that over `workers`, and `cost` estimates it."""
