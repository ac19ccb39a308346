"""The extended system: a model whose leads are replaced by their pseudomodes."""
