"""Figures, as scikit-learn Displays. Drawing one needs matplotlib: the extra ``skrw[plot]``."""

from skrw.plot._criticism import HigherCriticismDisplay
from skrw.plot._graph import FeatureGraphDisplay
from skrw.plot._importance import ImportanceDisplay
from skrw.plot._locus import LocusDisplay
from skrw.plot._phase import PhaseDiagramDisplay
from skrw.plot._selection import SelectionDisplay
from skrw.plot._series import ChangePointDisplay
from skrw.plot._shapes import ShapeDisplay

__all__ = [
    "ChangePointDisplay",
    "FeatureGraphDisplay",
    "HigherCriticismDisplay",
    "ImportanceDisplay",
    "LocusDisplay",
    "PhaseDiagramDisplay",
    "SelectionDisplay",
    "ShapeDisplay",
]
