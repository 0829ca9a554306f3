"""Runs Python in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path


def python(*arguments, timeout=600, **settings):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={**os.environ, **settings},
        capture_output=True,
        text=True,
        cwd=Path(__file__).parent,
        timeout=timeout,
    )


def output_of(code, **options):
    """What `code` prints. It must exit cleanly."""
    run = python("-c", f"import numpy as np, newton_minmax_ext as nm\n{code}", **options)
    assert run.returncode == 0, run.stderr
    return run.stdout
