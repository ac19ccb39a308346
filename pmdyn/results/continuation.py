"""From the argument `initial=` to the past of a run."""

from typing import TYPE_CHECKING, Literal, TypeAlias

from .._base import require
from .._base.values import fingerprint
from ..baths.bath import as_bath
from ..errors import InputError
from ..model.initial import InitialState
from ..model.properties import boson_baths, hilbert_of
from ..model.run_history import RunHistory
from ..model.system import Model
from .missing import Missing
from .states import State

if TYPE_CHECKING:
    from ..model.arguments import OperatorLike

Initial: TypeAlias = "OperatorLike | Literal['steady'] | State | RunHistory | None"


def past_of(initial: Initial, model: Model) -> RunHistory:
    """What `initial` stands for in a run of `model`."""
    if isinstance(initial, RunHistory):
        return initial
    if isinstance(initial, str):
        require.choice("initial", initial, ["steady"])
        return RunHistory(model)
    if not isinstance(initial, State):
        return RunHistory(InitialState(initial, hilbert_of(model.system)))
    past = initial._past
    reason = past.reason if isinstance(past, Missing) else _mismatch(initial.model, model)
    if reason or isinstance(past, Missing):
        raise InputError(f"the result cannot be continued: {reason}")
    return past


def _mismatch(earlier: Model, model: Model) -> str | None:
    if earlier.system.size != model.system.size:
        return f"it has {earlier.system.size} site(s), and this model has {model.system.size}"
    if earlier.system.levels != model.system.levels:
        return f"it has the levels {earlier.system.levels}, and this model {model.system.levels}"
    same_jumps = fingerprint(earlier.system.dissipators) == fingerprint(model.system.dissipators)
    if dict(boson_baths(earlier)) != dict(boson_baths(model)) or not same_jumps:
        return "its bosonic baths or its dissipators differ from this model's"
    if set(earlier.leads) != set(model.leads):
        return (
            f"it has the leads {list(earlier.leads)}, and this model has {list(model.leads)}. "
            "To attach or detach a lead, give it a coupling"
        )
    for name, lead in model.leads.items():
        if lead.mu is None and as_bath(earlier.leads[name]).filling != as_bath(lead).filling:
            return f"its lead {name!r} has another distribution, and a reservoir keeps its own"
        for key in "J", "T", "mu", "sites":
            if getattr(earlier.leads[name], key) != getattr(lead, key):
                return (
                    f"its lead {name!r} differs in {key}, and a reservoir keeps its J, T, mu and "
                    "sites. To switch a voltage give the lead a shift, and to scale J a coupling"
                )
    return None
