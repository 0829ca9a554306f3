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


def is_interrupted_in_the_core(set_up, call, names, earlier_calls=0):
    """Whether Ctrl-C, sent by another thread, stops `call` inside a compiled function of `names`.

    That thread can run during the call only if the GIL is released. The first `earlier_calls` of
    those functions are left alone.
    """
    code = f"""
import signal, sys, threading
{set_up}
is_inside, ends = threading.Event(), []
def watch():
    is_inside.wait()
    signal.raise_signal(signal.SIGINT)
def follow(frame, event, function):
    if event.startswith("c_") and function.__name__ in {names} and function is not next:
        if event != "c_call":
            ends.append(event)
        elif len(ends) == {earlier_calls}:
            is_inside.set()
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.setswitchinterval(1000)
threading.Thread(target=watch, daemon=True).start()
sys.setprofile(follow)
try:
    {call}
except KeyboardInterrupt:
    print(ends[{earlier_calls}:])
"""
    return output_of(code) == "['c_exception']\n"
