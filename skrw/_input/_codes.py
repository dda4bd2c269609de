"""Noticing genotypes whose missing calls are a negative number."""

import numpy as np

from skrw._design import DataDesign
from skrw._runtime import computed, lazily, warn

# The columns that are looked at hold about this many entries, and number within these bounds.
ENTRIES, COLUMNS = 2**15, (4, 64)
# A value that fills more of the entries than this is a level, not a gap.
MAX_SHARE = 0.3
# The values are read back from standardised columns, to this many decimals.
DECIMALS = 6


def warn_of_missing_code(design: DataDesign) -> None:
    """Warn if most columns lie from 0 to 2, but for one negative whole number."""
    n, features = design.n_samples, np.flatnonzero(design.varies)
    count, mean = int(np.clip(ENTRIES // n, *COLUMNS)), design.mean[features]
    if not len(features) or np.median(mean) > 2 or np.median(design.scale[features]) > 128 * n**0.5:
        return
    # Values from 0 to 2 have a variance of at most mean × (2 − mean).
    with np.errstate(over="ignore", invalid="ignore"):
        too_wide = features[design.scale[features] ** 2 / n > mean * (2 - mean) + 10.0**-DECIMALS]
    spread = (some[:: 1 + len(some) // count] for some in (features, too_wide))
    found = lazily(_missing_code, design.part(np.union1d(*spread)))
    if code := computed([found])[0] if design.is_remote else found:
        warn(
            f"X looks like genotypes from 0 to 2, with {code} for missing calls. That code is read "
            "as a number, which hides effects. Make it NaN, and fill it in: the selectors do so "
            "with missing='mean'."
        )


def _missing_code(design: DataDesign) -> int:
    """0 if there is none."""
    values = design.columns(slice(None))[: ENTRIES // COLUMNS[0]] * design.scale + design.mean
    values = np.round(values.clip(-1e9, 1e9), DECIMALS)
    lowest = values.min(axis=0)
    fits = (values.max(axis=0) <= 2) & ((values >= 0) | (values == lowest)).all(axis=0)
    codes, coded = np.unique(lowest[fits & (lowest < 0)]), values[:, fits & (lowest < 0)]
    if len(codes) != 1 or codes[0] % 1 or fits.mean() <= 0.5 or np.mean(values < 0) > MAX_SHARE:
        return 0
    # Levels such as -1, 0, 1 and -2, 0, 2 are centred, not missing.
    has_middle = np.any((coded > 0) & (coded < 2))
    return int(codes[0]) if has_middle and (codes[0] < -2 or coded.max() > 1) else 0
