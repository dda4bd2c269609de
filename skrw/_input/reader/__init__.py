"""Reading the columns of a pandas, polars or Arrow frame, for X and the covariates alike.

A column is first reduced to its *cells*: a `Factor` of strings, the `Ticks` of dates or durations,
or an array of numbers. `read_training` records in a `ColumnReader` what each column is, and that
reader turns any later batch into the same kinds, whatever library or types the batch has.
"""

from skrw._input.reader._cells import distinct_values, in_memory, is_categorical
from skrw._input.reader._chosen import ChosenColumns
from skrw._input.reader._dates import CYCLES, as_time, cycle_times, cycles_of, microseconds
from skrw._input.reader._levels import MISSING, UNSEEN, Factor, level, match_levels
from skrw._input.reader._reader import ColumnReader, columns_to_read, level_codes
from skrw._input.reader._text import LEAST_LEVEL_ROWS, looks_like_amounts
from skrw._input.reader._training import Contents, read_training
