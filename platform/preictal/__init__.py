"""Preictal."""
