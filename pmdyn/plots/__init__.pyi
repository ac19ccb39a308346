from .baths import fit as fit
from .transport import iv_curve as iv_curve
from .transport import stability_diagram as stability_diagram
from .transport import transient as transient
