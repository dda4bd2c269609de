"""Reading what the user gives beside X: y, covariates, labels and linkage."""

from skrw._input._covariates import centred_covariates, orthonormal
from skrw._input._labels import align, by_label, some
from skrw._input._linkage import Linkage, check_spectrum, read_linkage, read_numbers
from skrw._input._problem import Problem, read_problem
from skrw._input._target import Target, read_groups, read_target
