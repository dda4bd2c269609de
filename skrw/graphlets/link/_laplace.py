"""A correction of the Laplace approximation, for columns that single out a few rare events.

The working regression replaces the log likelihood by a parabola. Suppose that a column marks thirty
rows with a mean of 0.001 each, and one of them is a case. The parabola promises a gain of 16 in log
likelihood, where the true gain is 2.5. Each such feature's prior odds are lowered by the excess.
"""

import numpy as np

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._runtime import Floats
from skrw.graphlets.link._working import LinkFit

# A feature with a smaller z-score is not selected, whatever the error of the parabola.
LEAST_SCORE = 2.5
# At most this many features are corrected, those with the largest scores. Each takes a few passes
# over the rows.
MAX_FEATURES = 300
# The true likelihood is tried at these fractions of the step that is best for the parabola.
STEPS = (1.0, 0.6, 0.3, 0.15, 0.05)
# No row's linear predictor moves by more than this, which keeps its exponential finite.
MAX_MOVE = 50.0


def excess_gains(design: DataDesign, fit: LinkFit, k: int, row_weights: Floats) -> Floats:
    """For each feature, what the parabola overstates of its gain for the k-th response.

    The rows of `design` are scaled by the square roots of `row_weights` times the working weights.
    """
    means, weights = fit.means[:, k], row_weights * fit.weights[:, k]
    used = fit.features[k]
    basis = np.linalg.qr(np.hstack([design.nuisance, design.columns(used)]))[0]
    residuals = np.sqrt(weights) * fit.residuals[:, k]
    residuals -= basis @ (residuals @ basis)
    variance = (fit.noise or np.sqrt(np.mean(residuals**2))) ** 2
    sizes = np.abs(design.correlate(residuals)) / np.sqrt(variance)
    sizes[used] = 0
    largest = np.argsort(-sizes, kind="stable")[:MAX_FEATURES]
    features, excesses = largest[sizes[largest] > LEAST_SCORE], np.zeros(design.n_features)
    for span in spans(len(features), BLOCK_ENTRIES // len(means)):
        columns = design.columns(features[span])
        columns -= basis @ (basis.T @ columns)
        columns /= np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).eps)
        scores = residuals @ columns
        moves = columns * scores / np.sqrt(weights)[:, None]
        tried = ((step, (step * moves).clip(-MAX_MOVE, MAX_MOVE)) for step in STEPS)
        gains = [
            step * scores**2 - weights @ fit.family.remainder(means[:, None], move)
            for step, move in tried
        ]
        excesses[features[span]] = np.maximum(scores**2 / 2 - np.max(gains, axis=0), 0) / variance
    return excesses
