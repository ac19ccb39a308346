"""The thermal fit: J·f and J·(1 − f) as two positive rational functions with the same poles."""
