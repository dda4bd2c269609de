"""Standardised columns behind one interface, however they are stored."""

from skrw._design._base import BLOCK_ENTRIES, DataDesign, Design, as_slice, reciprocal, spans
from skrw._design._dense import DenseDesign
from skrw._design._frame import (
    column_names,
    column_of,
    has_nullable_integers,
    is_frame,
    is_mixed_frame,
    is_nullable_integer,
    other_than_numbers,
    read_frame,
)
from skrw._design._gram import GramDesign, is_sparse_gram
from skrw._design._kalman import Innovations, Series
from skrw._design._kinship import MAX_EXACT, Kinship
from skrw._design._moments import SAFE_NORMS, GapError, InfinityError
from skrw._design._panel import Panel
from skrw._design._probe import Probe
from skrw._design._read import (
    MIN_SAMPLES,
    check_matrix,
    check_shape,
    count_values,
    filled_columns,
    product,
    raw_columns,
    read_matrix,
    unfilled_columns,
)
from skrw._design._rows import take_rows
from skrw._design._sparse import SparseDesign, tidy
from skrw._design._stacked import StackedDesign
from skrw._design._standardise import SPARSE_FORMATS, data_design
from skrw._design._summary import gram_design
from skrw._design._whitened import WhitenedDesign, filtered, rescaled, silenced, without
