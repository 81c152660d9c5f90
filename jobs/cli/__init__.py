"""Calculate financial indices. Levels are indexcast's own, not the index provider's official ones."""

import argparse
import importlib
import signal
import sys
from collections.abc import Sequence

from indexcast.hpc.errors import HpcError
from indexcast.jobs.cli.console import complain
from indexcast.market.problems import InputError

COMMANDS = (
    "demo",
    "synth",
    "list",
    "check",
    "backcast",
    "recalc",
    "score",
    "sweep",
    "explain",
    "compare",
    "report",
    "export",
    "intraday",
    "store",
)

BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    # A scheduler's SIGTERM should clean up as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(arguments._run(arguments))
    except (InputError, HpcError) as error:
        complain(str(error))
        return BAD_INPUT
    except BrokenPipeError:
        sys.stdout = None  # the reader has left, as `head` does; there is nothing to flush
        return 0
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
        return BAD_INPUT
    except KeyboardInterrupt:
        complain("interrupted; nothing was half-written.")
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="indexcast",
        description=__doc__,
        allow_abbrev=False,
        epilog="Exit status: 0 done, 1 a check or an index failed, 2 bad input or usage.",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        text = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=text.partition("\n")[0].replace("%", "%%"),
            description=text,
            allow_abbrev=False,  # or each new flag could break a script that shortens an old one
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(_run=module.run)
    return parser
