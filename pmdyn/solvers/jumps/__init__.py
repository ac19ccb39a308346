"""Quantum jumps of a quadratic problem, on states that stay Slater determinants."""
