"""How accurate a result is, and how it is made more so.

Begin with `loop`. It improves a `run` against a `comparison` until the `findings` meet a `goal`,
and `verdict` words the warnings. Its numbers stand in `constants`. `calls` and `extended` are the
public ways into it, and `converge` and `verification` report on a result in more detail.
"""
