"""From estimates for the features of a model's design to estimates for the columns of X."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skrw._input import Problem
from skrw._runtime import Floats, Indices
from skrw.graphlets._estimate import Entries, Estimate, FeatureEstimate, Signal
from skrw.graphlets._mean_model import Model
from skrw.graphlets._report import first_warnings, merged_signals
from skrw.graphlets.link._outcomes import Outcome
from skrw.graphlets.terms._graph import with_nodes


def for_columns(estimate: FeatureEstimate, problem: Problem, model: Model) -> Estimate:
    """The estimate with an entry for each column of X, and with how each signal acts."""
    found, strengths, noise = estimate.features, estimate.strengths, estimate.learned.noise
    if model.is_linear:
        return Estimate(found, estimate.learned, has_slopes=not problem.filled)
    p, columns = problem.raw.n_features, model.columns
    signals = _labelled(found, problem, model, strengths)
    # An effect is kept as it is where it is a slope. Otherwise it only marks the selection.
    effects = np.zeros(p)
    for column in signals:
        effects[column] = found.effects[column] or noise
    probabilities = found.probabilities[:p].copy()
    # The classic method has no posterior for columns, and gives each selected term a 1.
    is_certain = found.probabilities[p:] == 1
    probabilities[columns[p:, 0][is_certain]] = 1
    _, chance, size = found.standing[:, :p]
    standing = np.array([problem.is_eligible, np.maximum(chance, effects != 0), size])

    # The ranking gets the terms of one draw, and the strongest of each signal. A term counts only
    # if both of its columns are signals, fixed or absent.
    is_kept = np.isin(columns, [*signals, *problem.fixed, -1]).sum(axis=1) == 2
    strongest = [
        _own(columns, column)[strengths[_own(columns, column)].argmax()] for column in signals
    ]
    used = np.union1d(estimate.drawn[is_kept[estimate.drawn]], strongest).astype(np.intp)
    in_terms = strengths[p:][is_kept[p:]].sum()
    entries = Entries(
        effects=effects,
        deviations=found.deviations[:p],
        means=found.means[:p],
        probabilities=probabilities,
        standing=standing,
        signals=signals,
        screened=np.setdiff1d(columns[found.screened], [-1, *problem.fixed]),
        graph=with_nodes(found.graph, p),
    )
    terms = tuple(model.terms.terms[j - p] for j in used[used >= p])
    has_slopes = in_terms < noise**2 and all(s.term == "line" for s in signals.values())
    return Estimate(entries, estimate.learned, terms, has_slopes=has_slopes and not problem.filled)


def with_link(estimate: Estimate, problem: Problem, outcome: Outcome, k: int) -> Estimate:
    """The estimate of a reweighted response, with its noise back in the units of y."""
    if outcome.fit is None:
        return estimate
    residuals = outcome.values[:, k] - outcome.fit.means[:, k]
    unit = np.abs(residuals).max() or 1
    variance = np.average((residuals / unit) ** 2, weights=problem.weights[outcome.rows])
    return replace(
        estimate,
        link=outcome.link,
        has_slopes=estimate.has_slopes and outcome.fitted_family.is_least_squares,
        learned=estimate.learned._replace(noise=float(outcome.unit * unit * np.sqrt(variance))),
    )


def joined_parts(parts: Sequence[Estimate], problem: Problem, model: Model) -> Estimate:
    """One estimate for a numeric y that was searched in parts: its labels, or zeros and sizes."""
    signals = merged_signals(parts)
    effects = np.zeros(problem.raw.n_features)
    effects[list(signals)] = 1
    standings = np.array([part.columns.standing for part in parts])
    best = standings[:, 1].argmax(axis=0)  # the part in which each column is most probable
    links = [part.link for part in parts if part.link != "identity"]
    entries = parts[0].columns._replace(
        effects=effects,
        probabilities=np.max([part.columns.probabilities for part in parts], axis=0),
        standing=standings[best, :, np.arange(len(best))].T,
        signals=signals,
        screened=np.unique(np.concatenate([part.columns.screened for part in parts])),
    )
    learned = parts[0].learned._replace(
        noise=_linear_noise(problem, np.flatnonzero(effects)),
        n_iter=max(part.learned.n_iter for part in parts),
        warnings=first_warnings(parts),
    )
    terms, link = tuple(t for part in parts for t in part.terms), links[0] if links else "identity"
    return Estimate(entries, learned, terms, link, False, has_labels=len(model.outcomes) == 1)


def _linear_noise(problem: Problem, selected: Indices) -> float:
    """The standard deviation of what least squares on these columns leaves of y."""
    design, unit = problem.design, np.abs(problem.responses).max()
    y, selected = problem.responses[:, 0] / unit, selected[: design.freedom // 2]
    scores = design.correlate(y)[selected]
    explained = scores @ np.linalg.lstsq(design.block(selected), scores, rcond=None)[0]
    return float(unit * np.sqrt(max(y @ y - explained, 0) / (design.freedom - len(selected))))


def _own(columns: Indices, column: int) -> Indices:
    """The features that belong to a column, its line first."""
    return np.flatnonzero((columns == column).any(axis=1))


def _labelled(
    found: Entries, problem: Problem, model: Model, strengths: Floats
) -> dict[int, Signal]:
    """The signals, each with the kind of its strongest term, and with both columns of a pair."""
    # The posterior method has named columns already, while the classic one names features.
    p, first = problem.raw.n_features, model.columns[:, 0]
    signals = {
        int(first[j]): Signal(
            np.array([*dict.fromkeys(first[signal.credible_set])]), signal.probability
        )
        for j, signal in found.signals.items()
        if first[j] not in problem.fixed
    }
    leaders = {int(j): leader for leader, signal in signals.items() for j in signal.credible_set}
    leaders |= {j: j for j in [*signals, *problem.fixed.tolist()]}
    waiting = deque(signals)
    while waiting:
        column = waiting.popleft()
        by_kind, by_partner = Counter[str](), Counter[int]()
        for feature in _own(model.columns, column):
            kind = "line" if feature < p else model.terms.terms[feature - p].kind
            by_kind[kind] += strengths[feature]
            if kind == "pair":
                by_partner[int(model.columns[feature].sum() - column)] += strengths[feature]
        kind, partner = by_kind.most_common(1)[0][0], -1
        if kind == "pair":
            partner = by_partner.most_common(1)[0][0]
            # A partner that no other signal stands for becomes a signal, and is labelled in turn.
            if leaders.get(partner, column) == column:
                signals[partner] = Signal(np.array([partner]), found.probabilities[partner])
                leaders[partner] = partner
                waiting.append(partner)
            partner = leaders[partner]
        signals[column] = signals[column]._replace(term=kind, partner=partner)
    return signals
