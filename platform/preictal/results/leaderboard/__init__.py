"""Rows, ranks, floors and verdicts."""
