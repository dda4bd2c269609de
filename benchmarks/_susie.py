"""susieR with its defaults, where R has it."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.scenarios import Array

# For each problem: its seconds, the probabilities, and a line for each credible set.
SCRIPT = """
suppressMessages(library(susieR))
for (path in commandArgs(TRUE)) {
  values <- readBin(path, "double", file.size(path) / 8)
  data <- matrix(values[-(1:2)], values[2])
  X <- data[, -1]
  prior <- paste0(path, ".prior")
  weights <- if (file.exists(prior)) readBin(prior, "double", ncol(X))
  seconds <- system.time(fit <- suppressMessages(suppressWarnings(
    if (values[1] == 0) susie(X, data[, 1], prior_weights = weights)
    else susie_rss(data[, 1], X, n = values[1])
  )))[["elapsed"]]
  lines <- lapply(c(list(seconds, fit$pip), lapply(fit$sets$cs, `-`, 1)), paste, collapse = " ")
  writeLines(unlist(lines), paste0(path, ".txt"))
}
"""
Fit = tuple[float, Array, list[Array]]


@cache
def is_installed() -> bool:
    command = ["Rscript", "-e", "library(susieR)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def fits(problems: Iterable[tuple[Array, ...]], n_samples: int = 0) -> list[Fit]:
    """Of (X, y), perhaps with prior weights; or with `n_samples`, of pairs (linkage, z)."""
    with tempfile.TemporaryDirectory() as folder:
        script, paths = Path(folder) / "fit.R", []
        script.write_text(SCRIPT)
        for matrix, vector, *weights in problems:
            paths.append(Path(folder) / str(len(paths)))
            np.r_[n_samples, len(vector), vector, matrix.T.ravel()].tofile(paths[-1])
            for prior in weights:
                (prior / prior.sum()).tofile(paths[-1].with_suffix(".prior"))
        subprocess.run(["Rscript", script, *paths], check=True, capture_output=True)
        return [_read(path.with_suffix(".txt")) for path in paths]


def _read(path: Path) -> Fit:
    seconds, probabilities, *sets = (
        np.array(line.split(), float) for line in path.read_text().splitlines()
    )
    return seconds[0], probabilities, [members.astype(int) for members in sets]
