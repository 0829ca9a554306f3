"""What this installation runs on."""

from ._base import native


def show_config() -> dict[str, str]:
    """Print the instruction set, threads and libraries in use, and return the same as a dict."""
    from importlib.metadata import version

    from . import __version__

    core = native.core
    config = {
        "version": __version__,
        "variant": native.VARIANT,
        "runnable variants": ", ".join(native.RUNNABLE_VARIANTS),
        "threads": str(native.THREADS),
        "compiler": core.compiler,
        "eigen": core.eigen_version,
        "lapack": "SciPy's" if core.has_lapack() else "none: Eigen is used at every size",
        "numpy": version("numpy"),
        "scipy": version("scipy"),
    }
    print("\n".join(f"{name:>17}: {value}" for name, value in config.items()))
    return config
