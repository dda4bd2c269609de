"""The Screen, and the other questions that are answered by scoring every graphlet."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from skrw._design import Design, spans
from skrw._runtime import Floats, Indices, Mask, Runner
from skrw.graphlets.screen._energy import chi2_log_sf, correlations, energies, subset_energies
from skrw.graphlets.screen._enumeration import batch_length
from skrw.graphlets.screen._scan import Patch, Scan

Scored = tuple[Indices, Floats]  # a sorted row for each graphlet, and their energies

# Graphlets that wait for the replay at one time (tens of MB); any more are found by a later scan.
MAX_WAITING = 2**20
# Graphlets replayed between two vectorised looks at the kept set, which discard most of them.
REPLAY_BATCH = 2**12
# Up to this size, tabulating all 2^size subsets costs less than computing the one that is needed.
MAX_TABULATED_SIZE = 7


def screen(
    design: Design,
    graph: sparse.csr_array,
    z: Floats,
    max_size: int,
    threshold: float,
    runner: Runner,
) -> Indices:
    """The sorted set S that the Screen keeps.

    Graphlets are taken by size and then in lexicographic order, and I joins S when
    E(I) − E(I ∩ S) ≥ threshold.
    """
    is_kept = (z**2 >= threshold) & design.varies
    scan = Scan(design, graph, z, max_size, runner)
    for size in range(2, scan.max_size + 1):
        last = np.full(size, -1)
        while not is_kept[design.varies].all():
            found = scan.map(_waiting_in_patch, size, threshold, last, is_kept=is_kept)
            waiting = _first(found, size)
            for span in spans(len(waiting), min(REPLAY_BATCH, batch_length(size))):
                _replay(design, z, waiting[span].T, threshold, is_kept)
            if len(waiting) < MAX_WAITING:
                break
            last = waiting[-1]
    return np.flatnonzero(is_kept)


def _may_pass(members: Indices, rho: Floats, z: Floats, is_kept: Mask, threshold: float) -> Indices:
    """The graphlets that can pass, now or once more of their members are kept."""
    energy, is_singular = energies(rho, z.take(members))
    strong = np.flatnonzero(energy >= threshold)
    members = members[:, strong]
    gain = energy[strong] - subset_energies(rho[:, strong], z[members], is_kept[members])
    # A gain only falls as S grows, unless z lies outside the range of a singular Gram matrix.
    return strong[(gain >= threshold) | is_singular[strong]]


def _waiting_in_patch(patch: Patch, threshold: float, last: Indices) -> Indices:
    """The first graphlets after `last` that may pass."""

    def found() -> Iterator[Indices]:
        for members in patch.batches():
            alive = _may_pass(
                members, patch.correlations(members), patch.z, patch.is_kept, threshold
            )
            rows = patch.graphlets(members[:, alive])
            first_difference = (rows != last).argmax(axis=1)
            yield rows[rows[np.arange(len(rows)), first_difference] > last[first_difference]]

    return _first(found(), patch.size)


def _lexicographic(rows: Indices) -> Indices:
    """The order that sorts distinct rows."""
    base, size = int(rows.max(initial=0)) + 1, rows.shape[1]
    if size * base.bit_length() > 62:
        return np.lexsort(rows.T[::-1])
    return np.argsort(rows @ base ** np.arange(size, dtype=np.int64)[::-1])  # one key is quicker


def _first(batches: Iterable[Indices], size: int) -> Indices:
    """The first MAX_WAITING rows in lexicographic order."""

    def merged(parts: list[Indices]) -> Indices:
        rows = np.concatenate(parts)
        return rows[_lexicographic(rows)[:MAX_WAITING]]

    held: list[Indices] = [np.empty((0, size), np.intp)]
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) > 2 * MAX_WAITING:
            held = [merged(held)]
    return merged(held)


def _replay(design: Design, z: Floats, members: Indices, threshold: float, is_kept: Mask) -> None:
    """Apply the Screen's rule to these graphlets in turn, updating `is_kept`."""
    members = members[:, ~is_kept[members].all(axis=0)]
    rho = correlations(design, members)
    alive = _may_pass(members, rho, z, is_kept, threshold)
    members, rho, z = members[:, alive], rho[:, alive], z[members[:, alive]]
    size, energy = len(members), energies(rho, z)[0]

    def passes(which: slice, subset: int) -> Mask:
        inside = np.array([[subset >> i & 1] for i in range(size)], dtype=bool)
        return energy[which] - subset_energies(rho[:, which], z[:, which], inside) >= threshold

    whole = 2**size - 1
    is_tabulated = size <= MAX_TABULATED_SIZE and len(alive) > whole
    table = [passes(slice(None), subset) for subset in range(whole if is_tabulated else 0)]
    kept = set(members[is_kept[members]].tolist())
    for n, graphlet in enumerate(members.T.tolist()):
        subset = sum(1 << i for i, feature in enumerate(graphlet) if feature in kept)
        if subset != whole and (table[subset][n] if table else passes(slice(n, n + 1), subset)[0]):
            kept.update(graphlet)
    is_kept[list(kept)] = True


def strong_graphlets(
    design: Design,
    graph: sparse.csr_array,
    z: Floats,
    max_size: int,
    threshold: float,
    runner: Runner,
    *,
    min_size: int = 1,
    keep: int | None = None,
) -> list[Scored]:
    """For each size, the graphlets whose energy reaches `threshold`, in lexicographic order.

    With `keep`, only that many of each size: the most energetic, and of equals the first.
    """
    scan = Scan(design, graph, z, max_size, runner)
    results = []
    for size in range(min_size, max_size + 1):
        found: Iterable[Scored]
        if size == 1:
            singles = np.flatnonzero((z**2 >= threshold) & design.varies)
            found = [(singles[:, None], z[singles] ** 2)]
        else:
            found = scan.map(_strong_in_patch, size, threshold, keep)
        rows, energy = _strongest(found, size, keep)
        order = _lexicographic(rows)
        results.append((rows[order], energy[order]))
    return results


def _strong_in_patch(patch: Patch, threshold: float, keep: int | None) -> Scored:
    def found() -> Iterator[Scored]:
        for members in patch.batches():
            energy = energies(patch.correlations(members), patch.z.take(members))[0]
            strong = np.flatnonzero(energy >= threshold)
            strong = strong[_contenders(energy[strong], keep)]
            yield patch.graphlets(members[:, strong]), energy[strong]

    return _strongest(found(), patch.size, keep)


def _contenders(energy: Floats, keep: int | None) -> Indices:
    """Where the `keep` largest are, and any that tie with them."""
    if keep is None or len(energy) <= keep:
        return np.arange(len(energy))
    return np.flatnonzero(energy >= np.partition(energy, -keep)[-keep]) if keep else np.arange(0)


def _strongest(batches: Iterable[Scored], size: int, keep: int | None) -> Scored:
    def merged(parts: list[Scored]) -> Scored:
        rows, energy = map(np.concatenate, zip(*parts, strict=True))
        best = _contenders(energy, keep)
        if keep is not None and len(best) > keep:
            best = best[np.lexsort([*rows[best].T[::-1], -energy[best]])[:keep]]
        return rows[best], energy[best]

    held: list[Scored] = [(np.empty((0, size), np.intp), np.empty(0))]
    for batch in batches:
        held.append(batch)
        if keep is not None:
            held = [merged(held)]
    return merged(held)


def graphlet_log_pvalues(
    design: Design, graph: sparse.csr_array, z: Floats, max_size: int, runner: Runner
) -> Floats:
    """For each feature, the smallest log P(χ²_|I| > E(I)) over the graphlets I that contain it."""
    log_p = chi2_log_sf(z**2, 1)
    scan = Scan(design, graph, z, max_size, runner)
    for size in range(2, scan.max_size + 1):
        peak = np.zeros(len(z))
        for features, energy in scan.map(_peaks_in_patch, size):
            peak[features] = np.maximum(peak[features], energy)
        log_p = np.minimum(log_p, chi2_log_sf(peak, size))
    return log_p


def _peaks_in_patch(patch: Patch) -> tuple[Indices, Floats]:
    """The features in the patch's graphlets, and the largest energy that each takes part in."""
    peak = np.zeros(len(patch.z))
    for members in patch.batches():
        energy = energies(patch.correlations(members), patch.z.take(members))[0]
        for member in members:
            np.maximum.at(peak, member, energy)
    nodes = np.flatnonzero(peak)
    return patch.features[nodes], peak[nodes]
