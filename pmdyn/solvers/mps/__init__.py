"""The matrix product state of moments."""
