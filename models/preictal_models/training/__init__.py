"""How every network is trained, scored and timed."""
