"""Speed and memory of AUC maximisation, beside scikit-learn's LogisticRegression.

    python bench/auc.py --data FOLDER [fit] [read] [command] [rows] [features]

FOLDER holds the LIBSVM files a9a, a9a.t, w8a and ijcnn1.
"""

import json
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

import newton_minmax_ext as nm
from _command import run_tables
from _processes import in_new_process, peak_bytes
from _timing import duration, print_table, timed

DATA_SETS = ("a9a", "w8a", "ijcnn1")
SCIKIT_LEARN_SCRIPT = """
import json, sys
from sklearn.datasets import load_svmlight_files
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
X, y, X_test, y_test = load_svmlight_files(sys.argv[1:])
scores = LogisticRegression().fit(X, y).decision_function(X_test)
print(json.dumps({"test_auc": roc_auc_score(y_test, scores)}))
"""


def auc_of(model, X, y):
    return f"{roc_auc_score(y, model.decision_function(X)):.4f}"


FIT_HEADER = ["ours", "logistic", "on 1 thread", "ratio", "our AUC", "logistic AUC"]


def compare_fits(X, y, X_scored, y_scored):
    """The ratio is to the faster of LogisticRegression's default threads and one thread."""
    ours, model = timed(lambda: nm.AUCClassifier().fit(X, y))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        theirs, logistic = timed(lambda: LogisticRegression().fit(X, y))
        with threadpool_limits(1):
            serial, _ = timed(lambda: LogisticRegression().fit(X, y))
    times = map(duration, (ours, theirs, serial))
    aucs = (auc_of(each, X_scored, y_scored) for each in (model, logistic))
    return [*times, f"{min(theirs, serial) / ours:.1f}", *aucs]


def fit(folder):
    def table():
        for name in DATA_SETS:
            X, y = nm.datasets.load_libsvm(folder / name)
            yield [f"{name}, sparse", *compare_fits(X, y, X, y)]
            if name != "a9a":  # one table of mostly zeros is enough
                yield [f"{name}, dense", *compare_fits(X.toarray(), y, X, y)]
        rng = np.random.default_rng(0)
        X = rng.normal(size=(20_000, 1000))
        y = X[:, :10].sum(axis=1) + 3 * rng.normal(size=len(X)) > 5
        yield ["Gaussian 20,000 × 1000", *compare_fits(X, y, X, y)]

    print_table("fit, with the training AUC (target: ratio 3)", ["data", *FIT_HEADER], table())


def read(folder):
    def row(name):
        ours, _ = timed(partial(nm.datasets.load_libsvm, folder / name))
        theirs, _ = timed(partial(load_svmlight_file, folder / name))
        return [name, duration(ours), duration(theirs), f"{theirs / ours:.1f}"]

    header = ["file", "load_libsvm", "load_svmlight_file", "ratio"]
    print_table("Reading", header, map(row, DATA_SETS))


def command(folder):
    files = folder / "a9a", folder / "a9a.t"
    ours = ["-m", "newton_minmax_ext", "auc", files[0], "--test", files[1], "--json"]
    theirs = ["-c", SCIKIT_LEARN_SCRIPT, *files]

    def run(arguments):
        start = time.perf_counter()
        output = json.loads(subprocess.check_output([sys.executable, *arguments]))
        return time.perf_counter() - start, output["test_auc"]

    medians = np.median([(run(ours), run(theirs)) for _ in range(3)], axis=0)
    names = "newton-minmax auc", "scikit-learn script"
    table = (
        [name, duration(seconds), f"{seconds / medians[0, 0]:.1f}", f"{auc:.4f}"]
        for name, (seconds, auc) in zip(names, medians, strict=True)
    )
    header = ["program", "time", "ratio", "test AUC"]
    print_table("A whole process on a9a and a9a.t (target: ratio 2)", header, table)


def rows(folder):
    X, y = nm.datasets.load_libsvm(folder / "a9a")
    figures = []
    for copies in (1, 10):
        job = partial(nm.AUCClassifier().fit, sparse.vstack([X] * copies), np.tile(y, copies))
        seconds, _ = timed(job)
        tracemalloc.start()
        job()
        figures.append((copies * len(y), seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
    table = [[f"{count:,}", duration(t), f"{memory:.1f}"] for count, t, memory in figures]
    table.append(["growth", *(f"{figures[1][i] / figures[0][i]:.1f}" for i in (1, 2))])
    header = ["rows", "fit", "peak of arrays beside X, MiB"]
    print_table("a9a repeated ten times (target: growth 10 at most)", header, table)


def wide_data(skew, count=120_000, width=50_000, entries=50):
    """Rows of unit length, 10% positive. Feature j is drawn with a weight of 1/(j + 10)^skew."""
    rng = np.random.default_rng(0)
    weights = 1 / (np.arange(width) + 10.0) ** skew
    indices = rng.choice(width, count * entries, p=weights / weights.sum()).astype(np.int32)
    starts = np.arange(0, indices.size + 1, entries, dtype=np.int32)
    X = sparse.csr_array((np.full(indices.size, entries**-0.5), indices, starts), (count, width))
    X.sum_duplicates()
    scores = X @ rng.normal(size=width) + 0.3 * rng.normal(size=count)
    y = scores > np.quantile(scores, 0.9)
    return X[:100_000], y[:100_000], X[100_000:], y[100_000:]


def peak_memory_of_wide_fit(skew):
    """The process's peak resident MiB on Linux, with the interpreter and the data."""
    nm.AUCClassifier().fit(*wide_data(skew)[:2])
    return peak_bytes() / 2**20


def features(folder):
    def row(name, skew):
        peak = in_new_process(peak_memory_of_wide_fit, skew)
        return [name, *compare_fits(*wide_data(skew)), f"{peak:.0f}"]

    title = "100,000 rows by 50,000 features, with the held-out AUC (target: under 1024 MiB)"
    header = ["features", *FIT_HEADER, "our process, MiB"]
    print_table(title, header, map(row, ("uniform", "Zipf"), (0, 1)))


if __name__ == "__main__":
    warnings.simplefilter("error", ConvergenceWarning)  # a fit of ours must converge to be timed
    run_tables(__doc__, fit, read, command, rows, features)
