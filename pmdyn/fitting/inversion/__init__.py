"""The inversion problem: from a kernel to modes that have it."""
