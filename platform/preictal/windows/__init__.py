"""Leak-checked folds, and the signal of their windows. Nothing here knows of a sweep, an entry or a job."""
