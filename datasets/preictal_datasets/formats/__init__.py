"""One module per layout of files. Each has `roots`, which recognises it, and `read`."""
