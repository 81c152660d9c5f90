"""The commands, code and definitions that the manual shows must work as they are written."""

import datetime as dt
import re
import shlex
import shutil
import sys
import tomllib
import types
from pathlib import Path

import pytest

from indexcast import jobs
from indexcast.indices import catalogue, families
from indexcast.indices.catalogue import definitions_of
from indexcast.jobs import cli
from tests import markets

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^`([^`\n]+)`:\n\n)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FRAGMENT = {"id": "fragment", "start": "2022-01-03", "calendar": "XNYS"}


def lay_out(small_market):
    """What the pages take the reader to have."""
    for name, target in {
        "examples": ROOT / "examples",
        "DATA": small_market,
        "filings": small_market / "filings",
        "sec-edgar-filings": small_market / "filings",
    }.items():
        Path(name).symlink_to(target)
    Path("solar.txt").write_text("solar cell\nmachine learning\n")


def run_command(line, small_market, request):
    words = shlex.split(line, comments=True)[1:]
    arguments = cli._parser().parse_args(words)
    if "s3://" in line:  # tests/cluster runs these on a cluster and a bucket of its own
        return
    if words == ["synth", "--out", "market"]:  # the fixture has done just this
        Path("market").symlink_to(small_market)
        return
    if "filings.zip" in words:
        shutil.make_archive("filings", "zip", "filings")
    if getattr(arguments, "executor", None) == "ray":
        request.getfixturevalue("shared_ray")
    if "RUN" in words and getattr(arguments, "out", None) == "RUN":
        shutil.rmtree("RUN", ignore_errors=True)
    assert cli.main(words) == 0, line


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.name
)
def test_what_the_page_shows_works(page, small_market, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    lay_out(small_market)
    for file, language, text in BLOCK.findall(page.read_text()):
        if file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(text)
        elif language == "python":
            shutil.rmtree("RUN", ignore_errors=True)
            exec(text, {})
        elif language == "toml":
            keys = tomllib.loads(text)
            assert definitions_of(keys if "id" in keys else FRAGMENT | keys)
        elif language in ("", "sh"):
            for line in re.findall(r"^indexcast .*", text.replace("\\\n", ""), re.MULTILINE):
                run_command(line, small_market, request)


def file_shown(page, name):
    (text,) = [text for file, _, text in BLOCK.findall((ROOT / "docs" / page).read_text()) if file == name]
    return text


def test_the_formats_shown_read_swiss_and_american_files(tmp_path):
    (tmp_path / "prices").mkdir()
    (tmp_path / "formats.toml").write_text(file_shown("data.md", "data/formats.toml"))
    (tmp_path / "prices" / "swiss.csv").write_text(
        "date;Valor;Schluss\n04/03/2024;A;1,250\n05/03/2024;A;1,375\n"
    )
    (tmp_path / "prices" / "US-1.csv").write_text(
        "date;Valor;Schluss\n03/04/2024;B;2.500\n03/05/2024;B;2.500\n"
    )
    (tmp_path / "fx.csv").write_text("date,currency,rate\n04/03/2024,CHF,0.5\n")
    markets.write(tmp_path, {"composition": markets.composition(A=1, B=1)})
    # A is worth 2.50 dollars and then 2.75, beside 2.50 of B.
    assert markets.levels(markets.run(tmp_path)) == [1000, 1050]


def test_the_family_shown_works_in_every_job(tmp_path, monkeypatch):
    module = types.ModuleType("indexcast.indices.dearest.family")
    exec(file_shown("architecture.md", "indices/dearest/family.py"), vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(families, "NAMES", (*families.NAMES, "dearest"))
    monkeypatch.setattr(catalogue, "PUBLISHED", (*families.PUBLISHED, "dearest"))
    days = [dt.date(2024, 2, 28), dt.date(2024, 2, 29), dt.date(2024, 3, 1), dt.date(2024, 3, 4)]
    data = {"prices": markets.prices(days, A=[50, 60, 60, 60], B=[20, 20, 20, 1], C=[10, 10, 40, 60])}

    run = jobs.backcast("dearest", data, tmp_path / "run", executor="local")

    assert markets.levels(run) == [1000, 1100, 1100, 1375]  # C replaces B in March
    reasons = jobs.explain(run, "dearest-2", days[2], security="B")["text"].to_pylist()
    assert "Its close ranks 3, and 2 are taken." in " ".join(reasons)
    corrected = jobs.recalc(run, corrections={"prices": markets.prices(days[3:], C=[80])}, executor="local")
    assert markets.levels(corrected)[-1] == 1650
    swept = jobs.sweep("dearest", {"top": [1, 2]}, data, executor="local")
    assert swept.summary["total_return"].to_pylist() == pytest.approx([0.2, 0.375])
    assert jobs.report(run).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_manual_names_every_page_and_every_public_name():
    readme, api = PAGES[0].read_text(), (ROOT / "docs" / "python.md").read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in jobs.__all__ if f"`{name}" not in api or not getattr(jobs, name)] == []
    assert set(cli.COMMANDS) <= set(dir(jobs))
