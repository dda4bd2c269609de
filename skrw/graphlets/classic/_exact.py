"""The Clean's exact minimum, by branch and bound over supports and then over signs.

The loss is b'Gb − 2b'z + u²‖b‖₀. Least squares on a support, which ignores |b_j| ≥ v, bounds the
loss there from below. Only supports whose bound beats the best loss so far have their signs tried.
Many problems of one size, and many nodes of their trees, advance together.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skrw._design import spans
from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets.screen._energy import SINGULAR

# Matrix entries in the nodes that advance together: 2 MB, so that a deep stack stays small.
NODE_ENTRIES = 2**18
# A loss must fall by this share to count as lower; less is rounding.
ROUNDING = 1e-14
# The share by which a constraint may be missed before it changes the active set.
SLACK = 1e-10
# Changes of an active set, for each feature. A handful suffice; this only stops rounding's cycles.
MAX_PIVOTS = 20
# Added to the diagonal of a singular Gram matrix, so that the bounds can be solved for.
RIDGE = 1e-10

Supports = tuple[Indices, Indices, Floats]  # the problem, the support as bits, its lower bound
Nodes = tuple[Any, ...]  # arrays with a row for each node of a tree


class BranchAndBound:
    """Problems `gram[i]`, `z[i]` of one size, with the best `coef` and `loss` found for each."""

    def __init__(self, gram: Floats, z: Floats, u: float, v: float) -> None:
        self.gram, self.z, self.penalty, self.v = gram, z, u**2, v
        self.coef, self.loss = np.zeros(z.shape), np.zeros(len(z))
        self.nodes_left = np.inf

    def exhaust(self) -> None:
        """Find every problem's minimum, from the bounds of all its supports."""
        batches = self._supports(self.gram, prunes=False)
        problem, bits, bound = map(np.concatenate, zip(*batches, strict=True))
        self._settle(problem, bits, bound)

    def improve(self, start: Floats, max_nodes: float) -> None:
        """Find the minimum of a single problem, or the best within `max_nodes` of the trees."""
        gram, z = self.gram[0], self.z[0]
        self.coef[0] = start
        self.loss[0] = start @ (gram @ start - 2 * z) + self.penalty * np.count_nonzero(start)
        self.nodes_left = max_nodes
        lowest = np.linalg.eigvalsh(gram)[0]
        ridge = RIDGE + 2 * abs(lowest) if lowest < RIDGE else 0.0
        for supports in self._supports(self.gram + ridge * np.eye(len(z)), prunes=True):
            self._settle(*supports)

    def _beats(self, problem: Indices, loss: Floats) -> Mask:
        return loss < self.loss[problem] * (1 + ROUNDING)  # the best loss is never positive

    def _supports(self, gram: Floats, *, prunes: bool) -> Iterator[Supports]:
        """Take or leave each feature in turn, and yield the supports that may hold a lower loss.

        A node holds the Gram matrix and z of the undecided features, given those taken.
        """
        count, size = self.z.shape
        stack: list[Nodes]
        stack = [(np.arange(count), np.zeros(count, np.int64), np.zeros(count), gram, self.z)]
        while stack and self.nodes_left > 0:
            problem, bits, bound, gram, z = nodes = stack.pop()
            self.nodes_left -= len(problem)
            if prunes:
                alive = self._beats(problem, bound + self._least_change(gram, z))
                problem, bits, bound, gram, z = (part[alive] for part in nodes)
            free = np.flatnonzero(gram[:, 0, 0] > SINGULAR)
            row, pivot, score = gram[free, 0, 1:], gram[free, 0, 0], z[free, 0]
            slope = row / pivot[:, None]
            left = problem, bits, bound, gram[:, 1:, 1:], z[:, 1:]
            taken = (
                problem[free],
                bits[free] | 1 << (size - z.shape[1]),
                bound[free] + self.penalty - score**2 / pivot,
                gram[free, 1:, 1:] - slope[:, :, None] * row[:, None, :],
                z[free, 1:] - slope * score[:, None],
            )
            hopeful = self._beats(taken[0], taken[2])
            yield taken[0][hopeful], taken[1][hopeful], taken[2][hopeful]
            if undecided := z.shape[1] - 1:
                children = [np.concatenate(pair) for pair in zip(left, taken, strict=True)]
                for span in spans(len(children[0]), NODE_ENTRIES // undecided**2):
                    stack.append(tuple(part[span] for part in children))

    def _least_change(self, gram: Floats, z: Floats) -> Floats:
        """A lower bound on what taking one or more of the undecided features adds to the loss."""
        one = (z**2 / np.maximum(np.einsum("nii->ni", gram), SINGULAR)).max(axis=1)
        every = np.abs(np.einsum("ni,ni->n", z, _solve(gram, z)))
        return np.minimum(self.penalty - one, 2 * self.penalty - every)

    def _settle(self, problem: Indices, bits: Indices, bound: Floats) -> None:
        """Minimise on these supports: first each problem's most promising, then all that remain."""
        lowest = np.full(len(self.z), np.inf)
        np.minimum.at(lowest, problem, bound)
        is_lowest = bound == lowest[problem]
        for turn in (is_lowest, ~is_lowest):
            chosen = np.flatnonzero(turn & self._beats(problem, bound))
            chosen = chosen[np.argsort(bound[chosen], kind="stable")]
            support = (bits[chosen, None] >> np.arange(self.z.shape[1]) & 1).astype(bool)
            sizes = support.sum(axis=1)
            for size in np.unique(sizes):
                group = np.flatnonzero(sizes == size)
                for span in spans(len(group), NODE_ENTRIES // size**2):
                    rows = group[span]
                    rows = rows[self._beats(problem[chosen[rows]], bound[chosen[rows]])]
                    features = np.nonzero(support[rows])[1].reshape(-1, size)
                    self._try_signs(problem[chosen[rows]], features)

    def _try_signs(self, problem: Indices, features: Indices) -> None:
        """Minimise with |b_j| ≥ v on each row of `features`, fixing a sign where b_j is smaller."""
        gram = self.gram[problem[:, None, None], features[:, :, None], features[:, None, :]]
        independent = np.linalg.eigvalsh(gram)[:, 0] > SINGULAR
        problem, features, gram = problem[independent], features[independent], gram[independent]
        z, size = self.z[problem[:, None], features], features.shape[1]
        inverse, fitted = np.linalg.inv(gram), _solve(gram, z)
        floor = self.penalty * size - np.einsum("ni,ni->n", z, fitted)

        unset = np.zeros(z.shape, np.int8)
        stack: list[Nodes] = [(np.arange(len(z)), floor, unset, unset != 0)]
        while stack and self.nodes_left > 0:
            nodes = stack.pop()
            alive = self._beats(problem[nodes[0]], nodes[1])
            row, _, sign, active = (part[alive] for part in nodes)
            self.nodes_left -= len(row)
            coef, excess = _fit_with_signs(inverse[row], fitted[row], sign, active, self.v)

            feasible = np.copysign(np.maximum(np.abs(coef), self.v), coef)
            step = feasible - fitted[row]
            loss = floor[row] + np.einsum("ni,nij,nj->n", step, gram[row], step)
            self._offer(problem[row], features[row], feasible, loss)

            # Moving b_j by d from a constrained minimum costs at least d² / (G⁻¹)_jj.
            variance = np.einsum("nii->ni", inverse)[row]
            shortfall = np.maximum(self.v - np.abs(coef), 0) * (sign == 0)
            split = np.tile(np.flatnonzero(shortfall.any(axis=1)), 2)
            j, side = (shortfall**2 / variance).argmax(axis=1)[split], np.ones(len(split), np.int8)
            side[: len(split) // 2] = -1
            bound = (floor[row] + excess)[split]
            bound += (self.v - side * coef[split, j]) ** 2 / variance[split, j]
            row, sign, active = row[split], sign[split], active[split]
            sign[np.arange(len(j)), j], active[np.arange(len(j)), j] = side, True
            order = np.flatnonzero(self._beats(problem[row], bound))
            order = order[np.argsort(-bound[order], kind="stable")]  # the best end up on top
            for span in spans(len(order), NODE_ENTRIES // size**2):
                part = order[span]
                stack.append((row[part], bound[part], sign[part], active[part]))

    def _offer(self, problem: Indices, features: Indices, coef: Floats, loss: Floats) -> None:
        better = np.flatnonzero(self._beats(problem, loss))
        better = better[np.argsort(loss[better], kind="stable")]
        winners, first = np.unique(problem[better], return_index=True)
        best = better[first]
        self.loss[winners], self.coef[winners] = loss[best], 0
        self.coef[winners[:, None], features[best]] = coef[best]


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    return np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0]


def _fit_with_signs(
    inverse: Floats, fitted: Floats, sign: Indices, active: Mask, v: float
) -> tuple[Floats, Floats]:
    """Least squares with sign_j b_j ≥ v wherever a sign is set, and the loss that this adds.

    `active`, the constraints that hold with equality, is corrected in place. Changing the first
    wrong one at a time ends after finitely many steps, since `inverse` is positive definite.
    """
    size, gap = fitted.shape[1], sign * v - fitted
    force, coef = np.zeros(fitted.shape), fitted.copy()
    rows = np.flatnonzero(active.any(axis=1))
    for _ in range(MAX_PIVOTS * size):
        if not len(rows):
            break
        held, matrix = active[rows], inverse[rows]
        system = np.where(held[:, :, None] & held[:, None, :], matrix, np.eye(size))
        force[rows] = _solve(system, gap[rows] * held)
        coef[rows] = fitted[rows] + np.einsum("nij,nj->ni", matrix, force[rows])
        margin = np.where(held, sign[rows] * force[rows], sign[rows] * coef[rows] - v)
        wrong = (margin < -SLACK * v) & (sign[rows] != 0)
        unsettled = wrong.any(axis=1)
        rows = rows[unsettled]
        active[rows, wrong[unsettled].argmax(axis=1)] ^= True
    # The dual value, which is a lower bound for any force that pushes the right way.
    force *= sign * force > 0
    excess = np.einsum("ni,ni->n", force, 2 * gap - np.einsum("nij,nj->ni", inverse, force))
    return np.where(active, sign * v, coef), excess
