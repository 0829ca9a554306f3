"""The builds of the core for each instruction set, and the settings that choose among them."""

import sys

import pytest

import newton_minmax_ext as nm
from newton_minmax_ext._base import native
from newton_minmax_ext._base.quotas import cpu_quota, memory_quota
from processes import output_of, python


@pytest.mark.parametrize("variant", sorted(set(native.RUNNABLE_VARIANTS) - {native.VARIANT}))
def test_the_other_variants_pass_the_cores_tests(variant):
    code = "import newton_minmax_ext as nm; nm.show_config()"
    assert f"variant: {variant}\n" in python("-c", code, NEWTON_MINMAX_VARIANT=variant).stdout
    files = ["linear"]
    run = python("-m", "pytest", "-qx", *files, NEWTON_MINMAX_VARIANT=variant)
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize("setting", ["NEWTON_MINMAX_VARIANT", "NEWTON_MINMAX_THREADS"])
def test_a_bad_setting_is_named(setting):
    run = python("-c", "import newton_minmax_ext", **{setting: "many"})
    assert f"ImportError: {setting}" in run.stderr
    assert "'many'" in run.stderr


def test_the_answer_does_not_depend_on_the_number_of_threads():
    code = """
import numpy as np, newton_minmax_ext as nm
A = np.random.default_rng(0).standard_normal((700, 700))
print(nm.solve_subproblem(A[0], A - A.T, 1e-3).dz.tobytes().hex())
"""
    one, two = (python("-c", code, NEWTON_MINMAX_THREADS=count).stdout for count in "12")
    assert len(one) > 700
    assert one == two


def test_eigen_stands_in_for_a_lapack_with_other_signatures():
    code = """
import numpy as np, newton_minmax_ext as nm, subproblems
from scipy.linalg.cython_lapack import __pyx_capi__ as table
table["dgehrd"] = table["sgehrd"]
nm.show_config()
F, J = np.ones(310), subproblems.general(310, np.random.default_rng(0))
subproblems.assert_solved(nm.solve_subproblem(F, J, 1.0, "schur"), F, J, 1.0)
"""
    run = python("-c", code)
    assert run.returncode == 0, run.stderr
    assert "lapack: none" in run.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("order", "CF")
def test_the_fast_path_takes_less_than_one_copy_of_the_matrix(order):
    code = f"""
import re, numpy as np, newton_minmax_ext as nm
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
J = np.full((2500, 2500), 1e-3, order="{order}")
before = peak()
assert nm.solve_subproblem(np.arange(2500.0), J, 1.0).success
print((peak() - before) / J.nbytes)
"""
    assert float(python("-c", code).stdout) < 1


def test_importing_the_package_loads_no_heavy_library():
    loaded = python("-c", "import sys, newton_minmax_ext; print(*sys.modules)").stdout.split()
    assert "numpy" in loaded
    assert not {"scipy", "sklearn", "matplotlib", "jax", "torch", "dask", "tqdm"} & set(loaded)


def test_show_config(capsys):
    config = nm.show_config()
    assert config["variant"] in config["runnable variants"]
    assert config["lapack"] == "SciPy's"
    assert f"threads: {config['threads']}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("4:cpu,x:/a", {"cpu,x/cpu.cfs_quota_us": "300", "cpu,x/cpu.cfs_period_us": "100"}, 3),
        ("4:x,cpu:/a", {"cpu,x/a/cpu.cfs_quota_us": "2", "cpu,x/a/cpu.cfs_period_us": "1"}, 2),
        ("4:cpuacct,cpu:/a", {"cpu/cpu.cfs_quota_us": "4", "cpu/cpu.cfs_period_us": "1"}, 4),
        ("0::/", {"cpu/cpu.max": "100 100"}, None),  # another group, which is named cpu
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, None),
    ],
)
def test_a_cpu_quota_is_read(tmp_path, groups, files, cores):
    assert cpu_quota(with_control_groups(tmp_path, groups, files)) == cores


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b", {"a/memory.max": "4096", "a/b/memory.max": "max"}),
        ("4:x,memory:/a", {"memory,x/a/memory.limit_in_bytes": "4096"}),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "4096"}),
    ],
)
def test_a_memory_quota_is_read(tmp_path, groups, files):
    assert memory_quota(with_control_groups(tmp_path, groups, files)) == 4096


def with_control_groups(root, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return str(root)


def test_the_first_calls_of_a_process_may_come_from_several_threads():
    code = """
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

problem, together = nm.Problem(lambda z: z - 3, np.eye(1), dim_x=1), Barrier(8)

def first_call(_):
    together.wait()
    return nm.solve(problem).z[0]

print(round(sum(ThreadPoolExecutor(8).map(first_call, range(8))), 6))
"""
    assert [output_of(code, timeout=60).strip() for _ in range(3)] == ["24.0"] * 3
