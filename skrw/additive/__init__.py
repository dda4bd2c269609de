"""A generalised additive model on the columns that a selector has kept.

axis    One variable, which is a column or a cycle of a date, with the knots or levels of its table.
block   The coefficients of one shape. They multiply fixed tables over one axis, or over two.
part    A share of a block's prior variance with a size of its own, such as that of its line.
"""

from skrw.additive._estimators import GraphletAdditiveClassifier, GraphletAdditiveRegressor
from skrw.additive._model import AdditiveModel, Shape

__all__ = ["AdditiveModel", "GraphletAdditiveClassifier", "GraphletAdditiveRegressor", "Shape"]
