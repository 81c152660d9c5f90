"""Replay a session's ticks into a level every 15 seconds.

TICKS is a table of time (with its zone) and either security and price, or currency, rate and base.
"""

import argparse

from indexcast.jobs.cli import options
from indexcast.jobs.cli.console import say
from indexcast.jobs.cli.summary import say_disclaimer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN")
    parser.add_argument("ticks", metavar="TICKS")
    options.add_output(parser, "DIR")
    parser.add_argument(
        "--date", type=options.date, help="the session (default: the first after the run's last day)"
    )
    parser.add_argument("--index", metavar="ID", help="only this index (default: all in the run)")


def run(arguments: argparse.Namespace) -> int:
    from indexcast.hpc.locations import published
    from indexcast.jobs import intraday, open_run
    from indexcast.jobs._files import write_tables

    opened = open_run(arguments.run)
    with published(arguments.out) as folder:
        levels = intraday(opened, arguments.ticks, date=arguments.date, index=arguments.index).read_all()
        write_tables({"intraday": levels}, folder, arguments.format)
    series = levels.group_by(["index", "return_type", "currency"]).aggregate([]).num_rows
    say(f"Wrote {levels.num_rows:,} levels of {series:,} series to {arguments.out}.")
    say_disclaimer(opened)
    return 0
