"""The command line, whose one command is `python -m gpuconv selftest`. It hands over to `selftest/`."""

import argparse
import sys
from collections.abc import Sequence

from .backends import BACKENDS
from .selftest.cases import CASES
from .selftest.runner import selftest


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the self-test that the arguments ask for, and return the exit status: 0 if it passed, else 1."""
    parser = argparse.ArgumentParser(prog="python -m gpuconv")
    about = "run every kernel and method on each available backend; exit with 1 on a mismatch"
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser("selftest", help=about, description=about)
    command.add_argument(
        "--backend",
        action="append",
        choices=BACKENDS,
        default=[],
        help="test only this backend, and fail if it cannot run; may be repeated",
    )
    command.add_argument(
        "--case",
        action="append",
        choices=CASES,
        default=[],
        metavar="NAME",
        help="run only this case, as a failure names it; may be repeated",
    )
    options = parser.parse_args(arguments)
    return 0 if selftest(options.backend, options.case) else 1


if __name__ == "__main__":
    sys.exit(main())
