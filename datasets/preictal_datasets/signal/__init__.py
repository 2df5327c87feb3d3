"""The samples: preprocessing, the cache, their quality, and whether two files hold the same ones."""
