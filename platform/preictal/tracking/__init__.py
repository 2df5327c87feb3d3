"""The record in MLflow: writing it, reading it and serving it."""
