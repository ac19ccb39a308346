"""Solvers of the extended system. They take matrices and operators, not the model."""
