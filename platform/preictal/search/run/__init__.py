"""Which job comes next, and each job as a plain function."""
