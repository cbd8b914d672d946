"""The ``superops`` command. Each module here is one subcommand, with `add_arguments` and `run`."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

import superops
from superops.cli import convert, fit, paper, terminal

_COMMANDS = {"fit": fit, "convert": convert, "paper": paper}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        terminal.report("error", f"{message}. See '{self.prog} --help'.")
        raise SystemExit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 0, 1 on an error, or 2 on wrong usage.

    Examples
    --------
    >>> main(["--version"])
    superops ...
    0
    """
    try:
        with terminal.prepared():
            args = _parser().parse_args(argv)
            _COMMANDS[args.command].run(args)
    except SystemExit as stop:
        return int(stop.code or 0)
    except BrokenPipeError:
        terminal.abandon(sys.stdout)
        return 141  # what a shell reports for SIGPIPE
    except KeyboardInterrupt:
        return 130
    except (superops.SuperopsError, OSError, ImportError, MemoryError) as error:
        terminal.report("error", _described(error))
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="superops", description="Quantum channels and their generators.")
    parser.add_argument("--version", action="version", version=f"superops {superops.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        module.add_arguments(commands.add_parser(name, help=summary, description=module.__doc__))
    return parser


def _described(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return str(error) or type(error).__name__
