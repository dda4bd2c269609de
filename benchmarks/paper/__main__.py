"""Redraw the paper's figures and rerun its experiments, printing our results beside its own."""

import argparse
import time
from pathlib import Path

from benchmarks.paper import bandwidth, block_example, changes, diagrams, ranking, thresholding

PARTS = {
    "diagrams": diagrams.run,
    "thresholding": lambda folder: thresholding.run(),
    "block": block_example.run,
    "changes": changes.run,
    "ranking": ranking.run,
    "bandwidth": lambda folder: bandwidth.run(),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--out", type=Path, default=Path("build/paper"), help="folder for figures")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        PARTS[name](options.out)
    print(f"\nFigures are in {options.out}. CPU time: {time.process_time():.0f} s.")


if __name__ == "__main__":
    main()
