"""A simulated Tokyo. It proves the plumbing; no accuracy figure ever comes from it."""
