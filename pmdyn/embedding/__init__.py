"""The extended system: a model whose leads are replaced by their pseudomodes."""

from .._base import moved

__getattr__ = moved.forwarding(__name__)
