"""What users' scripts rely on. Add to it, and never change or remove any of it."""

import inspect
import re
from pathlib import Path

import pytest

from indexcast import jobs
from indexcast.jobs import cli

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"
EXECUTION = "--executor --workers --address"
COMMANDS = {
    "demo": f"--out {EXECUTION}",
    "synth": "--out --size --seed",
    "list": "",
    "check": "--verbose",
    "backcast": f"--data --out --format --to {EXECUTION}",
    "recalc": f"--out --format --data --corrections --to --policy --materiality-bp {EXECUTION}",
    "score": f"--out --format --keywords --as-of --manifest --analysis --k --b --top --no-cache {EXECUTION}",
    "sweep": f"--grid --data --out --format --to {EXECUTION}",
    "explain": "--security",
    "compare": "--index --return-type --currency --tolerance-bp --rebase",
    "report": "--out",
    "export": "--out --format --index",
    "intraday": "--out --format --date --index",
    "store": "--prune --forget",
}


@pytest.mark.parametrize("name", [*cli.COMMANDS, "open_run"])
def test_a_function_has_the_signature_in_the_manual(name):
    (written,) = re.findall(rf"^\| `{name}\((.*?)\)`", MANUAL.read_text(), re.MULTILINE)
    executor = "ray" if name == "demo" else "auto"
    written = written.replace("...", f"executor={executor!r}, workers=None, address=None, progress=None")

    def parameters(function):
        return [(one.name, one.kind, one.default) for one in inspect.signature(function).parameters.values()]

    assert parameters(getattr(jobs, name)) == parameters(eval(f"lambda {written}: None"))


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_a_command_has_its_flags(name, capsys):
    with pytest.raises(SystemExit):
        cli.main([name, "--help"])
    usage = capsys.readouterr().out.partition("\n\n")[0]
    assert set(re.findall(r"--[\w-]+", usage)) == set(COMMANDS[name].split())


def test_a_flag_cannot_be_shortened(capsys):
    with pytest.raises(SystemExit):
        cli.main(["store", "--pru"])
    assert "unrecognized arguments: --pru" in capsys.readouterr().err
