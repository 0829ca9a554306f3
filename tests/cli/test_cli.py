"""The command, run as a user runs it."""

import errno
import fcntl
import json
import os
import pty
import re
import struct
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.metrics import roc_auc_score

import newton_minmax_ext as nm
from newton_minmax_ext import AUCClassifier
from newton_minmax_ext._cli import main

COMMAND = [sys.executable, "-m", "newton_minmax_ext"]


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    """(X, y), of which the files `train` and `test` in the working folder hold half each."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    y = rng.random(400) < 0.2
    X = (rng.normal(size=(400, 4)) + y[:, None] / 2).round()  # rounded, so that scores tie
    save(X[:200], y[:200], "train")
    save(X[200:], y[200:], "test")
    return X, y


def save(X, y, name):
    X = sparse.csr_matrix(X)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)  # as it requires
    dump_svmlight_file(X, y.astype(int), name, zero_based=False)


@pytest.fixture
def run(capsys):
    def run(arguments):
        return main(arguments.split()), *capsys.readouterr()

    return run


@pytest.mark.parametrize("method", ["adaptive", "newton-minmax", "inexact", "subsampled"])
def test_each_method_gives_the_estimators_scores(run, data, method):
    X, y = data
    code, out, err = run(f"auc train --test test --json --scores scores --method {method}")
    report, model = json.loads(out), AUCClassifier().fit(X[:200], y[:200])
    scores = model.decision_function(X)
    assert (code, err, report["success"], report["method"]) == (0, "", True, method)
    assert report["residual_norm"] <= 1e-8
    assert report["unscaled_residual_norm"] <= 1e-8
    assert_allclose(np.loadtxt("scores"), scores[200:], atol=1e-6)
    assert_allclose(report["train_auc"], roc_auc_score(y[:200], scores[:200]))
    assert_allclose(report["test_auc"], roc_auc_score(y[200:], scores[200:]))


@pytest.mark.parametrize(
    ("scale", "offset"),
    [(1e6, 0), (1e-9, 0), (np.array([1e6, 1, 1e-3, 1e3]), 0), (1, 1e6), (1e9, 0)],
)
def test_unscaled_and_repeated_features_give_the_estimators_scores(run, data, scale, offset):
    X, y = np.tile(data[0] * scale + offset, 2), data[1]
    save(X, y, "train")
    assert run("auc train --scores scores")[0] == 0
    expected = AUCClassifier().fit(X, y).decision_function(X)
    assert_allclose(np.loadtxt("scores"), expected, atol=1e-6 * np.abs(expected).max(), rtol=0)


def test_many_features_take_the_matrix_free_path(run):
    rng = np.random.default_rng(0)
    X = sparse.random_array((8000, 100_000), density=6e-5, format="csr", random_state=rng)
    save(X, X @ rng.normal(size=100_000) > 1, "train")
    report = json.loads(run("auc train --json")[1])
    assert (report["success"], report["subproblem_method"]) == (True, "krylov")
    assert report["features"] == X.indices.max() + 1
    assert report["train_auc"] > 0.99


def test_the_report_is_short_and_readable(run):
    code, out, _ = run("auc train --test test")
    report = json.loads(run("auc train --test test --json")[1])
    assert code == 0
    assert len(out.splitlines()) == 7
    assert f"test AUC   {report['test_auc']:.6f}" in out
    assert "train: 200 rows" in out


def test_a_test_auc_that_does_not_exist_is_null(run):
    assert json.loads(run("auc train --json")[1])["test_auc"] is None
    Path("test").write_text("0 1:1\n0 9:1\n")
    assert json.loads(run("auc train --test test --json")[1])["test_auc"] is None
    assert "undefined: one class" in run("auc train --test test")[1]


@pytest.mark.parametrize("command", ["demo --size 5", "auc train"])
def test_an_unsolved_problem_exits_with_1(run, command):
    code, out, _ = run(f"{command} --method inexact --max-iter 1 --json")
    report = json.loads(out)
    assert (code, report["success"], report["status"]) == (1, False, "iteration_limit")


def test_a_tolerance_below_rounding_is_not_called_solved(run):
    code, out, _ = run("auc train --tol 1e-25 --json")
    assert (code, json.loads(out)["status"]) == (1, "limited_by_rounding")


def test_plots_are_written_in_the_format_of_their_suffix(run):
    assert run("auc train --test test --roc roc.PNG --convergence convergence.svg")[0] == 0
    assert Path("roc.PNG").read_bytes().startswith(b"\x89PNG")
    assert "iterations" in Path("convergence.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "required"),
        ("auc missing", "missing: No such file"),
        ("auc .", "Is a directory"),
        ("auc table", "table, line 1: .*CSV"),
        ("auc huge", "huge: X must be small enough"),
        ("auc train --test table", "table, line 1"),
        ("auc train --method newton", "invalid choice"),
        ("auc train --tol nan", "--tol must be"),
        ("auc train --rho 0", "--rho must be positive"),
        ("auc train --max-iter -1", "--max-iter must be"),
        ("auc train --scores train", "reads or writes that file"),
        ("auc train --test test --scores ./test", "reads or writes that file"),
        ("auc train --roc a.png --convergence a.png", "reads or writes that file"),
        ("auc train --scores no/scores", "no folder"),
        ("auc train --scores .", "must name a file"),
        ("auc train --scores scores --roc roc.txt", "must end in .png"),
        ("demo --size 0", "--size must be at least 1"),
        ("demo --size 1000000000000", "--size must be at most.*GiB"),
        ("demo --method subsampled", "invalid choice"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(run, arguments, cause):
    Path("table").write_text("1,2,3\n")
    Path("huge").write_text("1 1:1e200\n0 1:1\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, err = run(arguments)
    assert (code, out) == (2, "")
    assert re.fullmatch(f"newton-minmax: error: .*{cause}.*\n", err)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    code, _, err = run("auc train --roc roc.png")
    assert code == 2
    assert "--roc needs matplotlib: install the 'plot' extra" in err


@pytest.mark.parametrize(
    ("fault", "expected"), [(OSError(errno.ENOSPC, "No space"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_the_old_file(run, monkeypatch, fault, expected):
    def fail(descriptor):
        raise fault

    Path("scores").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    code, _, err = run("auc train --scores scores")
    assert (code, err.count("\n")) == (expected, 1)
    assert Path("scores").read_text() == "old"
    assert sorted(os.listdir()) == ["scores", "test", "train"]


def test_replacing_a_file_keeps_its_mode_and_the_link_to_it(run):
    Path("scores").touch(0o600)
    Path("link").symlink_to("scores")
    assert run("auc train --scores link")[0] == 0
    assert Path("link").is_symlink()
    assert Path("scores").stat().st_mode & 0o777 == 0o600
    assert np.loadtxt("scores").size == 200


@pytest.mark.parametrize(
    ("arguments", "text"),
    [("--version", nm.__version__), ("--help", "example:"), ("auc --help", "auc a9a --test")],
)
def test_version_and_help(capsys, arguments, text):
    with pytest.raises(SystemExit, match="0"):
        main(arguments.split())
    assert text in capsys.readouterr().out


def test_neither_command_imports_an_extra():
    script = (
        "import sys; from newton_minmax_ext._cli import main;"
        "assert main(['demo']) == main(['auc', 'train']) == 0;"
        "sys.exit(sorted({'sklearn', 'matplotlib', 'dask', 'tqdm'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_demo_reaches_its_solution_with_a_progress_bar_on_a_terminal():
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    done = subprocess.run([*COMMAND, "demo", "--json"], stdout=subprocess.PIPE, stderr=terminal)
    os.set_blocking(screen, False)
    shown = os.read(screen, 2**16)
    os.close(screen)
    os.close(terminal)
    assert done.returncode == 0
    assert json.loads(done.stdout)["relative_error"] < 1e-8
    assert b"100%" in shown


def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [*COMMAND, "auc", "train", "--scores", "/dev/stdout"]
    done = subprocess.run(arguments, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_bench_times_both_solvers(run):
    code, out, _ = run("bench --sizes 1 12 --json")
    rows = json.loads(out)["rows"]
    assert (code, [row["size"] for row in rows]) == (0, [1, 12])
    for row in rows:
        assert row["speed_up"] == row["reference_seconds"] / row["seconds"]
        assert max(row["residual"], row["reference_residual"]) < 1e-12
    assert "speed-up" in run("bench --sizes 3")[1]


@pytest.mark.parametrize("size", [0, 10**6])
def test_bench_refuses_a_size_out_of_range(run, size):
    code, out, err = run(f"bench --sizes 3 {size}")
    assert (code, out) == (2, "")
    assert "--sizes must be" in err
