"""Processor kernels in C, and their gradients. docs/models/fast-paths.md describes them."""
