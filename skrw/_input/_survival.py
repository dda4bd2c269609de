"""Times to an event, of which some are censored."""

from datetime import timedelta
from typing import Any

import numpy as np

from skrw._input._labels import some, warn_of_other_orders
from skrw._input._rows import has_gaps, other_length
from skrw._input.reader import in_memory
from skrw._runtime import refuse_masked


def survival_target(event: Any, time: Any) -> Any:
    """Build the y of a survival study, as scikit-survival has it.

    Parameters
    ----------
    event : array-like of shape (n_samples,)
        True or 1 where the event was seen, and False or 0 where the time is censored.
    time : array-like of shape (n_samples,)
        The time of the event, or the end of the follow-up. Durations are read in days.

    Returns
    -------
    structured ndarray of shape (n_samples,)
        It has the boolean field "event" and the float field "time".

    See Also
    --------
    GraphletScreeningSelector : Selects for such a y, under Cox's model.

    Examples
    --------
    >>> from skrw import survival_target
    >>> survival_target([1, 0], [2.5, 4]).tolist()
    [(True, 2.5), (False, 4.0)]
    """
    return _joined(in_memory(event), in_memory(time), needs_event=True)


def _joined(event: Any, time: Any, needs_event: bool) -> Any:
    events, times = _vector("event", event), _vector("time", time)
    if len(events) != len(times):
        raise ValueError(f"event has {len(events)} values, and time has {len(times)}.")
    warn_of_other_orders(event=event, time=time)
    if events.dtype.kind not in "biuf" or not np.isin(events, [0, 1]).all():
        raise ValueError(
            "event must be True or 1 for an event, and False or 0 for a censored time; got "
            f"{some(list(dict.fromkeys(events.tolist())))}."
        )
    if needs_event and not events.any():
        raise ValueError("There is no event: every time is censored.")
    times = times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times
    if times.dtype.kind not in "iuf":
        raise ValueError(f"time must hold numbers or durations; got {str(times[0])!r}.")
    if not np.all(is_valid := (times >= 0) & (times < np.inf)):
        raise ValueError(f"time must be finite and not negative; got {times[~is_valid][0]}.")
    target = np.empty(len(events), [("event", bool), ("time", np.float64)])
    target["event"], target["time"] = events, times
    return target


def read_survival(y: Any, n_samples: int, needs_event: bool = True) -> Any:
    """Validate a y that should be a survival target. Its two fields may have any names."""
    refuse_masked("y", y)
    fields: Any = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(fields) != 2 or y.dtype[0].kind != "b":
        raise ValueError(
            "A survival target y is a structured array of a boolean field, the event, and then a "
            "numeric one, the time. skrw.survival_target(event, time) builds it."
        )
    if len(y) != n_samples:
        raise other_length("y", len(y), n_samples)
    return _joined(y[fields[0]], y[fields[1]], needs_event)


def _vector(name: str, given: Any) -> Any:
    values = np.asarray(refuse_masked(name, given))
    if values.ndim != 1:
        raise ValueError(f"{name} must hold one value for each row; got shape {values.shape}.")
    if has_gaps(values):
        raise ValueError(f"{name} contains missing values (NaN). Drop those rows.")
    if values.dtype != object or not len(values):
        return values
    return np.array(values.tolist(), dtype="m8[us]" if isinstance(values[0], timedelta) else None)
