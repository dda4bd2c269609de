"""Running a script on this tree and on an earlier release, as a peer for time."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

COMMIT = "4f727e4"
ROOT = Path(__file__).parents[1]


@contextmanager
def released() -> Iterator[Path | None]:
    """A folder that holds that release's package, or None outside a clone with its history."""
    archive = subprocess.run(["git", "archive", COMMIT, "skrw"], cwd=ROOT, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        if not archive.returncode:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
        yield None if archive.returncode else Path(folder)


def output(code: str, tree: Path, **settings: str) -> Any:
    """The JSON that `code` prints, with skrw from `tree` and these environment variables."""
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [tree, ROOT]))} | settings
    command = [sys.executable, "-W", "ignore", "-c", code]
    return json.loads(
        subprocess.check_output(command, cwd=tree, env=env, stderr=subprocess.DEVNULL)
    )
