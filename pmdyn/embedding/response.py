"""A solver's response, which knows baths, as that of the model's leads."""

from collections.abc import Mapping

from .._base.values import Array
from ..baths.bath import Bath
from ..errors import InputError
from ..results.counting import Counts
from ..results.meir_wingreen import true_spectra
from ..results.missing import Missing, present
from ..results.steady import Response
from ..solvers.problem import Problem, Solution
from .baths import FittedBath
from .flows import MERGED
from .images import paired_heat_noise_correction
from .tail_corrections import heat_noise_correction, mean_field


class _LeadResponse:
    """Passes each question on to the solver, unless it is about one of merged leads."""

    def __init__(
        self, baths: Mapping[str, FittedBath], problem: Problem, solution: Solution
    ) -> None:
        self._baths, self._problem, self._solution = baths, problem, solution
        self._response = response = present("the response", solution.response)
        self.retarded, self.lesser = response.retarded, response.lesser
        self.correlation = response.correlation

    def _apart(self, *leads: str) -> Response:
        if not set(leads) <= set(self._baths):
            raise InputError(f"the noise is not available: {MERGED}")
        return self._response

    def cumulant(self, counts: Counts) -> float:
        return self._apart(*(count.lead for count in counts)).cumulant(counts)

    def heat_noise_leak(self, lead: str, mu: float) -> float:
        self._apart(lead)
        if self._problem.charges is not None:
            return paired_heat_noise_correction(
                self._baths, lead, mu, self._problem, self._solution
            )
        h = mean_field(self._problem, self._solution)
        return heat_noise_correction(self._baths, lead, mu, h)

    def lead_spectra(self, lead: str, bath: Bath, omega: Array) -> Array:
        """What the modes give the system. With these, a current density adds up to the current."""
        fitted = next(one for one in self._baths.values() if lead in one.shares)
        share, size = fitted.shares[lead], self._problem.sites
        spectra = share * fitted.fitted_parts(omega, size)
        if len(fitted.shares) > 1:
            # One of merged leads has its share of their J, but a filling of its own.
            spectra += true_spectra(bath, omega, size) - share * true_spectra(
                fitted.bath, omega, size
            )
        return spectra

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> Array:
        return self._apart(lead, other).noise_spectrum(lead, other, omega)


def lead_response(
    baths: Mapping[str, FittedBath], problem: Problem, solution: Solution
) -> Response | Missing:
    """That of `solution`, with the heat noise's correction and no noise for merged leads."""
    if isinstance(solution.response, Missing):
        return solution.response
    return _LeadResponse(baths, problem, solution)
