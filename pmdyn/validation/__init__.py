"""How far a result is from the truth: `verify` for quadratic models, `converge` for any."""
