"""Phase diagrams: where rare and weak effects can be detected, recovered or used to classify.

Among p features, a share ``p ** -rarity`` has an effect, with the z-score
``√(2 · strength · log p)``. The curves are limits for large p; `simulate` measures a given p.
"""

from skrw.phase._curves import (
    changepoint_boundary,
    classification_boundary,
    detection_boundary,
    exact_recovery_boundary,
    hamming_exponent,
    ideal_q,
    region,
)
from skrw.phase._simulate import Simulation, simulate
from skrw.phase._study import Study, locate

__all__ = [
    "Simulation",
    "Study",
    "changepoint_boundary",
    "classification_boundary",
    "detection_boundary",
    "exact_recovery_boundary",
    "hamming_exponent",
    "ideal_q",
    "locate",
    "region",
    "simulate",
]
