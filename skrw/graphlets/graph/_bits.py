"""Compiled loops of the sketch: 512 sign bits for each column, and a search led by them.

After a random rotation, two vectors at the angle θ differ in the sign of a share θ/π of their
coordinates. Counting those takes a few instructions for a pair, and rules out nearly all pairs.
Everything is in whole numbers, so every machine and every split of the work gives the same graph.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from skrw._runtime import compiled

# With this many rows a correlation is known to within (1 - rho^2) / 16.
SKETCH_ROWS = 256
# Sketched columns are whole numbers with this norm, which three rotations raise to 2^23.
SKETCH_NORM = 2**11
# The first rotation only spreads out a sparse vector. Each of the others gives a bit for each row.
ROTATIONS = 3
BITS = (ROTATIONS - 1) * SKETCH_ROWS
WORDS = BITS // 64
# Columns are handled in groups of this many, side by side, as vector instructions want them.
GROUP = 64


def _population_count(context: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, values: builder.ctpop(values[0])


_count_ones: Any = intrinsic(_population_count)


@compiled
def encode(folded: Any, gain: Any, signs: Any, work: Any, vectors: Any, bits: Any) -> None:
    """Round each column of `folded` times its gain to a row of `vectors`, and set its `bits`."""
    rows, count = folded.shape
    for group in range(len(bits)):
        start = group * GROUP
        width = min(GROUP, count - start)
        for i in range(SKETCH_ROWS * GROUP):
            work[i] = 0
        for i in range(rows):
            for j in range(width):
                at = np.uint64(start + j)
                work[np.uint64(i * GROUP + j)] = np.rint(folded[i, at] * gain[at])
        for j in range(width):
            for i in range(SKETCH_ROWS):
                vectors[start + j, i] = work[i * GROUP + j]
        for rotation in range(ROTATIONS):
            for i in range(SKETCH_ROWS):
                sign = signs[rotation, i]
                for j in range(GROUP):
                    work[i * GROUP + j] *= sign
            # The Walsh-Hadamard transform, in place.
            for level in range(8):
                for i in range(SKETCH_ROWS):
                    if not i >> level & 1:
                        low, high = np.uint64(i * GROUP), np.uint64((i + (1 << level)) * GROUP)
                        for j in range(GROUP):
                            at = np.uint64(j)
                            a, b = work[low + at], work[high + at]
                            work[low + at], work[high + at] = a + b, a - b
            for i in range(SKETCH_ROWS if rotation else 0):
                word = np.uint64((rotation - 1) * (SKETCH_ROWS // 64) + i // 64)
                for j in range(GROUP):
                    bits[group, word, j] |= np.int64(work[i * GROUP + j] < 0) << (i & 63)


@compiled
def strong_pairs(
    vectors: Any,
    bits: Any,
    other_vectors: Any,
    other_bits: Any,
    starts: Any,
    stops: Any,
    min_excess: int,
    min_product: int,
    work: Any,
    marks: Any,
    found: Any,
) -> int:
    """Write (i, j, product) to the rows of `found` for the strong pairs, and count them.

    Column i meets the other columns from `starts[i]` up to `stops[i]`. A pair is multiplied out if
    the bits that differ are at least `min_excess` more or fewer than half.
    """
    # Indices are unsigned and no views are taken, which spares the inner loops all checks.
    # Lengths are read from the arrays, since loops of a known length are slow to compile.
    # A group of the other columns stays in the nearest cache while every column meets it.
    for group in range(len(other_bits)):
        for word in range(WORDS):
            for j in range(other_bits.shape[2]):
                work[word * GROUP + j] = other_bits[group, word, j]
        for i in range(len(vectors)):
            if stops[i] <= group * GROUP or starts[i] >= (group + 1) * GROUP:
                continue
            own_group, own, marked = np.uint64(i // GROUP), np.uint64(i % GROUP), np.int64(0)
            for j in range(other_bits.shape[2]):
                differing = 0
                for word in range(WORDS):
                    differing += _count_ones(bits[own_group, word, own] ^ work[word * GROUP + j])
                marked |= np.int64(abs(differing - BITS // 2) >= min_excess) << j
            marks[i, group] = marked
    count = 0
    for i in range(len(vectors)):
        start, stop = starts[i], stops[i]
        listed = count
        for group in range(start // GROUP, (stop + GROUP - 1) // GROUP):
            marked = marks[i, group]
            while marked:
                for _ in range(3):  # several at a time, since a branch for each is mispredicted
                    j = group * GROUP + _count_ones(~marked & (marked - 1))
                    found[np.uint64(listed), 1] = j
                    listed += (marked != 0) & (start <= j) & (j < stop)
                    marked &= marked - 1
        for place in range(count, listed):
            other, product = np.uint64(found[np.uint64(place), 1]), np.int32(0)
            for k in range(vectors.shape[1]):
                term = np.int32(vectors[i, k]) * np.int32(other_vectors[other, k])
                product = np.int32(product + term)
            at = np.uint64(count)
            found[at, 0], found[at, 1], found[at, 2] = i, other, product
            count += int(abs(product) >= min_product)
    return count


def scratch(count: int, dtype: Any) -> Any:
    """An array that starts on a cache line, so that no vector instruction has to read two."""
    spare = np.empty(count + 64, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][:count]
