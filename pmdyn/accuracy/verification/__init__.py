"""`verify`: a report on an extended system, against the exact theory or a finer run."""
