"""The five papers, a file for each, in plain layers."""
