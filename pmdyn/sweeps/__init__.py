"""Sweeps of a function over named axes: in parallel, and resumable."""
