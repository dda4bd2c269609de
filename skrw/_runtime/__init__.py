"""Workers, lazy values, compiling, stored state and checks of parameters. It knows no data."""

from skrw._runtime._checks import (
    TooFewRowsError,
    check_generator,
    check_number,
    check_option,
    make_plain,
    plain,
    refuse_masked,
    unchanged_on_error,
)
from skrw._runtime._compiled import compiled, inner
from skrw._runtime._float_errors import tolerate_float_errors
from skrw._runtime._lazy import (
    as_dask_array,
    computed,
    held,
    is_dask_array,
    lazily,
    loaded,
    shared,
    summed,
)
from skrw._runtime._parallel import Runner
from skrw._runtime._routing import WeightsMixin
from skrw._runtime._sparse import handed_out
from skrw._runtime._stored import DefaultsMixin, with_defaults
from skrw._runtime._typing import Floats, Indices, Mask
from skrw._runtime._warnings import empty_selections_expected, warn, warn_of_empty_selection
