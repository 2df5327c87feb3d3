"""A result turned into a warning system: bundles and the live monitor."""
