"""The check against the true spectra.

Two fits can agree and both be wrong. Where a spectrum is far below the error of a fit, that error
sets the system's rates, and with them its populations. So a cheap stand-in for the system, a rate
equation between its eigenstates, is solved once with the true spectra and once with the fitted
ones. The difference is the error that no comparison of two fits need show.

| Module | Its job |
|---|---|
| `tables` | Both spectra of a bath, true and fitted, on one set of cells |
| `levels` | The system's eigenstates, and the transitions that each bath drives |
| `dressing` | Where the baths move those transitions, and how wide they make them |
| `rates` | The rates, by the golden rule and the leading processes beyond it |
| `prediction` | The state that the rates lead to |
| `check` | The two predictions for one calculation |
| `steering` | The lines at which the next fit must be right |
| `bound_states` | The bound states of h, which are known exactly for any number of sites |
| `doubts` | The wider error bars and the warnings for what no fit could mend |
"""
