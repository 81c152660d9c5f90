"""Scoring filings on one core with the cache off, from files on disk to scores."""

import gzip
import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from indexcast.indices.in_place import InPlace
from indexcast.indices.relevance import score_filings
from indexcast.kernels.text.scanner import ENGLISH, LITERAL
from indexcast.market.filings.corpus import list_filings
from indexcast.market.filings.counting import KeywordCounter
from indexcast.market.filings.keywords import read_keywords
from indexcast.market.problems import Findings
from indexcast.market.store import Store

tantivy = pytest.importorskip("tantivy")
lexbor = pytest.importorskip("selectolax.lexbor")
rank_bm25 = pytest.importorskip("rank_bm25")

NOTE = "The peer builds a general index; indexcast counts a known list of 169 keywords."
BLOCKS = "p, div, br, td, th, li, h1, h2, h3, h4, h5, h6"
HIDDEN = r'title, script, style, ix\:header, [style*="display:none"], [style*="display: none"]'


@pytest.fixture(scope="module")
def keywords():
    return read_keywords(None, ENGLISH, Findings())


@pytest.fixture(scope="module")
def raw(real_data, tmp_path_factory):
    """The real filings that are HTML or inline XBRL, decompressed. selectolax cannot split a submission."""
    folder = tmp_path_factory.mktemp("raw")
    manifest = pl.read_csv(real_data / "filings/manifest.csv", infer_schema=False)
    for file, name in manifest.filter(pl.col("format").is_in(["html", "inline_xbrl"]))[
        "file", "document"
    ].rows():
        (folder / f"{name}.htm").write_bytes(gzip.decompress((real_data / "filings" / file).read_bytes()))
    return folder


@pytest.fixture(scope="module")
def plain(raw, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    for path in raw.iterdir():
        tree = visible_tree(re.sub(rb"<([\w:]+)([^<>]*)/>", rb"<\1\2></\1>", path.read_bytes()))
        for block in tree.css(BLOCKS):
            block.insert_after(" ")
        (folder / f"{path.stem}.txt").write_text(re.sub(r"[ \t\r\n]+", " ", tree.text()), "utf-8")
    return folder


def visible_tree(html):
    tree = lexbor.LexborHTMLParser(html)
    for node in reversed(tree.css(HIDDEN)):
        node.decompose()
    return tree


def read_html(path):
    """Its quickest way, which splits the rare word that spans two tags."""
    return visible_tree(path.read_bytes()).text(separator=" ")


def read_plain(path):
    return path.read_text("utf-8")


def ours(folder, keywords, analysis=ENGLISH):
    findings, counter = Findings(), KeywordCounter(keywords, analysis, None)
    corpus = list_filings(
        folder, Store.default(), InPlace(), findings, cache=False, meanwhile=counter.results
    )
    return score_filings(counter.count(corpus, InPlace(), findings)).matches


def with_tantivy(folder, keywords, read):
    """The file and keyword of each match, from a positional index in memory."""
    analyser = tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.simple()).filter(tantivy.Filter.lowercase())
    analyser = analyser.filter(tantivy.Filter.stopword("english")).filter(tantivy.Filter.stemmer("english"))
    schema = tantivy.SchemaBuilder().add_text_field("text", tokenizer_name="english")
    index = tantivy.Index(schema.add_unsigned_field("number", stored=True).build())
    index.register_tokenizer("english", analyser.build())
    paths = sorted(folder.iterdir())
    writer = index.writer(heap_size=1_000_000_000, num_threads=1)
    for number, path in enumerate(paths):
        document = tantivy.Document(text=read(path))
        document.add_unsigned("number", number)
        writer.add_document(document)
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()
    return {
        (paths[searcher.doc(address)["number"][0]].name, keyword)
        for keyword in keywords
        for _, address in searcher.search(index.parse_query(f'"{keyword}"', ["text"]), len(paths)).hits
    }


def find_nearly_the_same(matches, theirs):
    """tantivy has its own word breaks, and a later stemmer under which "regularly" is "regular"."""
    found = set(matches.select("file", "keyword").rows())
    differing = [keyword for _, keyword in found ^ theirs if keyword != "Regularization"]
    return len(differing) < 0.01 * len(found)


def with_rank_bm25(folder, keywords):
    """It has no phrases and is spared stemming. Gives the counts of the keywords that are one word."""
    paths = sorted(folder.iterdir())
    index = rank_bm25.BM25Okapi([re.findall(r"\w+", read_plain(path).lower()) for path in paths], k1=1.2, b=0)
    index.get_scores(re.findall(r"\w+", " ".join(keywords).lower()))
    return {
        (path.name, keyword, counts[keyword.lower()])
        for path, counts in zip(paths, index.doc_freqs, strict=True)
        for keyword in keywords
        if keyword.lower() in counts
    }


def count_words_alike(matches, theirs):
    single = matches.filter(pl.col("keyword").str.contains(r"^\w+$"))
    found = set(single.select("file", "keyword", "count").rows())
    return len(found & theirs) >= 0.99 * len(found | theirs) > 0


def described(folder):
    sizes = [path.stat().st_size for path in folder.iterdir()]
    return f"{len(sizes)} filings, {sum(sizes) / 1e6:.0f} MB"


def against_tantivy(ratio, work, folder, keywords, read=read_plain, peer="tantivy", **targets):
    ratio(
        f"{work}, {described(folder)}",
        lambda: ours(folder, keywords),
        peer,
        lambda: with_tantivy(folder, keywords, read),
        agree=find_nearly_the_same,
        rounds=3,
        note=NOTE,
        **targets,
    )


def test_plain_text_against_tantivy(ratio, plain, keywords):
    against_tantivy(ratio, "BM25 on plain text", plain, keywords, faster=10, goal=20)


def test_plain_text_against_rank_bm25(ratio, plain, keywords):
    ratio(
        f"BM25 on plain text, unstemmed, {described(plain)}",
        lambda: ours(plain, keywords, LITERAL),
        "rank-bm25",
        lambda: with_rank_bm25(plain, keywords),
        agree=count_words_alike,
        faster=25,
        goal=50,
        rounds=3,
        note=NOTE,
    )


def test_raw_filings(ratio, raw, keywords):
    peer = "selectolax plus tantivy"
    against_tantivy(ratio, "BM25 on raw filings", raw, keywords, read_html, peer, faster=4, goal=8)


@pytest.mark.quick
def test_synthetic_text(ratio, keywords, tmp_path):
    """Needs no real data: made-up words as unevenly frequent as English ones, and some keywords."""
    rng = np.random.default_rng(0)
    letters = rng.choice(list("etaoinshrdlcumwfgypb"), (30_000, 10))
    words = np.array(["".join(row[: rng.integers(2, 11)]) for row in letters] + list(keywords), object)
    odds = 1 / np.minimum(np.arange(1, words.size + 1), 30_000)
    for number in range(80):
        (tmp_path / f"{number}.txt").write_text(" ".join(rng.choice(words, 40_000, p=odds / odds.sum())))
    against_tantivy(ratio, "BM25 on synthetic text", tmp_path, keywords, faster=10)


PEAK = """
import sys
from indexcast import jobs
run = jobs.score(sys.argv[1], cache=False, executor="local", workers=1)
print(run.scores.num_rows, run.record["execution"]["peak_memory"]["driver"])
"""


def test_memory_is_flat(figure, real_data, tmp_path):
    sources = sorted((real_data / "filings/raw").iterdir())

    def peak(count):
        for number in range(count):
            # A different run of leading spaces makes each copy new content, which must be scanned.
            source, spaces = sources[number % len(sources)], b" " * (number // len(sources))
            (tmp_path / f"{number}.htm.gz").write_bytes(gzip.compress(spaces) + source.read_bytes())
        printed = subprocess.run(
            [sys.executable, "-c", PEAK, tmp_path], capture_output=True, check=True
        ).stdout
        scored, used = map(int, printed.split())
        assert scored == count
        return used

    def growth():
        few = peak(250)
        return peak(2500) / few

    peak(10)  # compiling the kernels takes memory too
    figure("Peak memory of scoring 2,500 filings", growth, "times that of 250", at_most=1.25)
