from . import plots as plots
from .baths.exponentials import Exponentials as Exponentials
from .baths.lead import Lead as Lead
from .baths.pseudomodes import FitReport as FitReport
from .baths.pseudomodes import Pseudomodes as Pseudomodes
from .baths.shapes import FlatBand as FlatBand
from .baths.shapes import Lorentzian as Lorentzian
from .baths.shapes import Semicircle as Semicircle
from .baths.shapes import WideBand as WideBand
from .baths.spectral import SpectralDensity as SpectralDensity
from .baths.tabulated import Tabulated as Tabulated
from .errors import AccuracyWarning as AccuracyWarning
from .errors import ConvergenceError as ConvergenceError
from .errors import InputError as InputError
from .errors import NotUniqueError as NotUniqueError
from .errors import TooLargeError as TooLargeError
from .files.spectra import read_spectral_density as read_spectral_density
from .model import Model as Model
from .model import System as System
from .results import Evolution as Evolution
from .results import PeriodicState as PeriodicState
from .results import SteadyState as SteadyState
from .solvers.qutip_model import QutipModel as QutipModel

__version__: str
from . import paper as paper
from .fitting.fit import fit as fit
from .fitting.inversion.physical import invert as invert
