"""Spectral densities, leads, exponential sums and pseudomodes."""
