"""What the command prints: a few lines for people, or JSON."""

import math
import sys
from typing import Any, NamedTuple

from .._base.result import Result


class Report(NamedTuple):
    fields: dict[str, Any]
    lines: dict[str, str]


def solve_report(result: Result, method: str) -> Report:
    """The part of a report that every solve has."""
    paths = [record.subproblem_method for record in result.history if record.subproblem_method]
    fields = {
        "success": result.success,
        "status": str(result.status),
        "message": result.message,
        "residual_norm": result.residual_norm,
        "method": method,
        "subproblem_method": max(dict.fromkeys(paths), key=paths.count, default=None),
        "nit": result.nit,
        "nfev": result.nfev,
        "njev": result.njev,
        "elapsed": result.elapsed,
    }
    work = f"{_counted(result.nit, 'iteration')}, {_counted(result.njev, 'Jacobian')}"
    lines = {"method": f"{method}: {work}, {result.elapsed:.3g} s", "result": result.message}
    return Report(fields, lines)


def print_report(report: Report, as_json: bool) -> None:
    if as_json:
        import json

        text = json.dumps({name: _for_json(v) for name, v in report.fields.items()}, indent=2)
    else:
        width = max(map(len, report.lines))
        text = "\n".join(f"{name:<{width}}  {line}" for name, line in report.lines.items())
    encoding = sys.stdout.encoding or "utf-8"  # a path or a label may lie outside it
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _for_json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
