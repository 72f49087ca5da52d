"""Runs the named groups of benchmarks, or all, and prints a Markdown table for each."""

import argparse
import platform
import warnings
from collections.abc import Callable, Iterator

import pytest

from benchmarks import commands, growth, optimisers, peers, reading, redesign, skims, transit
from benchmarks.measure import Row

GROUPS: dict[str, Callable[[], Iterator[Row]]] = {
    "commands": commands.commands,
    "experiment": commands.experiment,
    "transfers": optimisers.transfers,
    "regions": optimisers.regions,
    "intercity": optimisers.intercity,
    "fleet": optimisers.fleet,
    "estimators": peers.estimators,
    "assignment": peers.assignment,
    "skims": skims.alone,
    "skim-peers": skims.beside_peers,
    "redesign": redesign.redesign,
    "scrambled": redesign.scrambled,
    "bart": transit.bart,
    "batches": commands.batches,
    "reading": reading.reading,
    "growth": growth.growth,
}


def _print_table(rows: Iterator[Row]) -> None:
    """Each row is printed as soon as it is measured."""
    for number, row in enumerate(rows):
        if number == 0:
            print(f"| {' | '.join(row)} |")
            print("|---" * len(row) + "|")
        print(f"| {' | '.join(row.values())} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--list", action="store_true", help="name the groups, and run none")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)!r}")
    warnings.simplefilter("ignore")
    print(f"Python {platform.python_version()} on {platform.machine()}")
    for name in arguments.groups or GROUPS:
        print(f"\n## {name}\n", flush=True)
        if arguments.list:
            continue
        try:
            _print_table(GROUPS[name]())
        except pytest.skip.Exception as reason:  # how the tests' helpers say that real data are absent
            print(f"Skipped: {reason}")


if __name__ == "__main__":
    main()
