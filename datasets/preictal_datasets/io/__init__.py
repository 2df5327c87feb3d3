"""Bytes, text and dates from a disk or an object store, within bounds."""
