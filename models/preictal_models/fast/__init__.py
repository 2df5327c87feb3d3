"""Quicker routes to what the plain layers compute. docs/models/fast-paths.md gives the method and the tolerances."""
