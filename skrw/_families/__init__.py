"""The likelihoods, and one penalised fit for them all.

A family is the only place that knows a likelihood. Its y and its linear predictor η are matrices,
with a row for each row of X. η has one column, or one for each of three or more classes. The y of
classes holds their indicators, and for two classes only that of the second.
"""

from skrw._families._basis import Basis, cross_products, least_squares, regularised
from skrw._families._classes import Binomial, Multinomial
from skrw._families._cox import Cox
from skrw._families._family import Family, Parabola
from skrw._families._fit import PenalisedFit, penalised_fit
from skrw._families._numbers import LogLinkNormal, Normal, Poisson
from skrw._families._random_effect import one_way
from skrw._input import Survival, Target


def family_of(target: Target) -> Family:
    """The family of a target as it was read. The search may find a better one for numbers."""
    if isinstance(target, Survival):
        return Cox(target.times)
    if target.classes is None:
        return Normal()
    return Binomial() if len(target.classes) == 2 else Multinomial()


# The families of numbers, by the names that `link_` reports.
BY_LINK: dict[str, Family] = {each.link: each for each in (Normal(), Poisson(), Binomial())}
