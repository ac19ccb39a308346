"""Users' files: tables of J, saved fits and results, and model files."""
