"""The models that the five papers compare themselves with."""
