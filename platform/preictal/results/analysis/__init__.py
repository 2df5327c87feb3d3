"""Closer looks at one sweep, patient or fold."""
