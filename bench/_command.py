"""The command line of a benchmark that prints several tables."""

import argparse
from collections.abc import Callable
from pathlib import Path


def run_tables(description: str, *tables: Callable[[Path], None], needs_data: bool = True) -> None:
    """Calls each table that is named, or all, with the data folder."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--data", type=Path, required=needs_data, help="the folder of data sets")
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(by_name)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(by_name):
        parser.error(f"no such table: {', '.join(unknown)}")
    for name in options.tables or by_name:
        by_name[name](options.data)
