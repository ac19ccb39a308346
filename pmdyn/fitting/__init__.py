"""Fits of a lead by damped modes, one file a method, and the inversion problem."""
