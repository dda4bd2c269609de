"""Exchanging several effects for one feature that does their work.

Among genotypes, the difference of two columns can equal a third that resembles neither. The
sampler moves within neighbourhoods, so once it holds the two it would never reach the one.
"""

import numpy as np

from skrw._typing import Floats, Indices
from skrw.graphlets.posterior._gaussian import Fit, fit

# A prior variance that leaves effects free, yet keeps dependent columns solvable.
WIDE = 1e4
# Entrants that are tried in full before the search gives up, and the most exchanges that it makes.
TRIALS = 5
MAX_EXCHANGES = 20


def exchanged(gram: Floats, z: Floats, active: Indices, price: float) -> Fit:
    """Make exchanges while they lower the Clean's objective, at `price` (u²) for each effect."""
    current = _free_fit(gram, z, active)
    for _ in range(MAX_EXCHANGES):
        trials = (_admit(current, z, entrant, price) for entrant in _promising(current, price))
        better = next((trial for trial in trials if _improves(trial, current, z, price)), None)
        if better is None:
            break
        current = better
    return current


def _free_fit(gram: Floats, z: Floats, active: Indices) -> Fit:
    return fit(gram, z, active, np.zeros(len(active)), np.full(len(active), WIDE))


def _energies(current: Fit) -> Floats:
    """What each effect adds to the others."""
    return current.effects**2 / current.covariance.diagonal()


def _promising(current: Fit, price: float) -> Indices:
    """The features that would leave two or more effects short of their price, best first."""
    own = np.maximum(current.gram_left(slice(None), slice(None)), 0) + 1 / WIDE
    effect = current.residual / own
    shifted = current.effects - current.regression * effect[:, None]
    energies = shifted**2 / (current.covariance.diagonal() + current.regression**2 / own[:, None])
    saved = np.maximum(np.minimum(_energies(current), price) - energies, 0)
    gain = effect * current.residual + saved.sum(axis=1) - price
    gain[current.active] = 0
    entrants = np.flatnonzero((gain > 0) & (np.sum(saved > price / 2, axis=1) >= 2))
    return entrants[np.argsort(-np.round(gain[entrants], 4), kind="stable")[:TRIALS]]


def _admit(current: Fit, z: Floats, entrant: int, price: float) -> Fit:
    """Add the entrant, then drop in turn the effects that it leaves short of their price."""
    earned = np.zeros(len(z))
    earned[current.active] = np.minimum(_energies(current), price)
    trial = _free_fit(current.gram, z, np.union1d(current.active, [entrant]))
    while True:
        saved = earned[trial.active] - _energies(trial)
        if saved.max() < price / 4:
            return trial
        trial = _free_fit(current.gram, z, np.delete(trial.active, saved.argmax()))


def _improves(trial: Fit, current: Fit, z: Floats, price: float) -> bool:
    lost = current.effects @ z[current.active] - trial.effects @ z[trial.active]
    fewer = len(current.active) - len(trial.active)
    return bool(fewer > 0 and lost < price * fewer)
