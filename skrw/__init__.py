"""scikit-learn estimators for rare and weak signals."""

from skrw import _runtime, covariance, datasets, phase, plot, stats
from skrw._input import survival_target
from skrw.additive import (
    AdditiveModel,
    GraphletAdditiveClassifier,
    GraphletAdditiveRegressor,
    Shape,
)
from skrw.classification import HCThresholdLDA, InnovatedTransform
from skrw.cluster import IFPCA
from skrw.selection._classifier import GraphletScreeningClassifier
from skrw.selection._fine_map import FineMapResult, fine_map
from skrw.selection._graphlet import GraphletScreeningSelector
from skrw.selection._graphlet_cv import GraphletScreeningCV
from skrw.selection._regressor import GraphletScreeningRegressor
from skrw.selection._scores import graphlet_scores
from skrw.selection._summary import GraphletScreeningResult, graphlet_screening
from skrw.selection._threshold import HardThresholdSelector, HCThresholdSelector
from skrw.series import ChangePointResult, change_points

# The build reads the version from this line.
__version__ = "0.4.0"

__all__ = [
    "IFPCA",
    "AdditiveModel",
    "ChangePointResult",
    "FineMapResult",
    "GraphletAdditiveClassifier",
    "GraphletAdditiveRegressor",
    "GraphletScreeningCV",
    "GraphletScreeningClassifier",
    "GraphletScreeningRegressor",
    "GraphletScreeningResult",
    "GraphletScreeningSelector",
    "HCThresholdLDA",
    "HCThresholdSelector",
    "HardThresholdSelector",
    "InnovatedTransform",
    "Shape",
    "change_points",
    "covariance",
    "datasets",
    "fine_map",
    "graphlet_scores",
    "graphlet_screening",
    "phase",
    "plot",
    "stats",
    "survival_target",
]

_runtime.tolerate_float_errors(__name__)
