"""Reading what the user gives: X, y, covariates, the rows, labels and linkage."""

from skrw._input._batch import Batch
from skrw._input._capped import capped_variances
from skrw._input._codes import warn_of_missing_code
from skrw._input._covariates import centred_covariates, orthonormal
from skrw._input._filling import with_gaps_filled
from skrw._input._given import Given, check_scored, in_days, read_given, read_numeric
from skrw._input._labels import align, by_label, labels_of, some, warn_of_other_orders
from skrw._input._linkage import Linkage, check_spectrum, read_linkage, read_numbers
from skrw._input._mixin import ColumnsMixin
from skrw._input._options import Options
from skrw._input._prior import read_prior_weights
from skrw._input._problem import Problem, Rows, read_problem
from skrw._input._regressed import regressed_directions
from skrw._input._rows import read_group_labels, read_weights
from skrw._input._survival import read_survival, survival_target
from skrw._input._target import ALL_KINDS, Survival, Target, read_groups, read_target
from skrw._input.reader import (
    CYCLES,
    LEAST_LEVEL_ROWS,
    UNSEEN,
    ChosenColumns,
    ColumnReader,
    cycle_times,
    cycles_of,
    in_memory,
)
