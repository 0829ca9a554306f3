"""Output files: checked before the work, and replaced only once complete."""

import contextlib
import os
import stat
from collections.abc import Iterator
from typing import Any, BinaryIO

from .._base.optional import require


def check_outputs(outputs: dict[str, str | None], inputs: list[str]) -> None:
    """Refuse what could not be written, or would overwrite another file of this run."""
    taken = list(inputs)
    for option, path in outputs.items():
        if path is None:
            continue
        folder = os.path.dirname(os.path.realpath(path))
        if not os.path.basename(path) or os.path.isdir(path):
            raise ValueError(f"{option} must name a file, got {path!r}")
        if _is_stream(path):
            continue
        if not os.path.isdir(folder):
            raise ValueError(f"{option} {path}: there is no folder {folder}")
        if not all(os.access(each, os.W_OK) for each in (folder, path) if os.path.exists(each)):
            raise ValueError(f"{option} {path}: no permission to write there")
        if any(_is_same_file(path, other) for other in taken):
            raise ValueError(f"{option} {path}: this run reads or writes that file already")
        taken.append(path)


@contextlib.contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Write beside `path`, then rename over it. A failure leaves what was there."""
    if _is_stream(path):
        with open(path, "ab") as stream:
            yield stream
        return
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".{os.urandom(8).hex()}.part")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), path) from None
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)


class Image:
    """A plot to be saved at `path`. Making one checks the format and loads matplotlib."""

    def __init__(self, option: str, path: str) -> None:
        figure = require("matplotlib.figure", "plot", option).Figure(layout="constrained")
        self.axes: Any = figure.subplots()
        self._path = path
        self._format = os.path.splitext(path)[1][1:].lower()
        formats = figure.canvas.get_supported_filetypes().keys() - {"pgf"}  # which needs LaTeX
        if self._format not in formats:
            raise ValueError(f"{option} {path}: the name must end in .png, .svg, .pdf or the like")

    def save(self) -> None:
        with replacing(self._path) as file:
            self.axes.figure.savefig(file, format=self._format, dpi=150, bbox_inches="tight")


def _is_stream(path: str) -> bool:
    """Whether `path` is a pipe, a device or an open descriptor, which a rename would destroy."""
    is_descriptor = os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))
    return is_descriptor or (os.path.exists(path) and not os.path.isfile(path))


def _is_same_file(a: str, b: str) -> bool:
    if os.path.exists(a) and os.path.exists(b):
        return os.path.samefile(a, b)
    return os.path.realpath(a) == os.path.realpath(b)
