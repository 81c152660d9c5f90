"""Synthetic annual reports: filler prose, with the AI index's keywords mixed in as strongly as asked."""

import gzip
import html
from pathlib import Path

import numpy as np
import polars as pl

_LABEL = "SYNTHETIC FILING. No such company exists, and nothing here was filed with the SEC."
_FORM = "10-K"
_MENTIONS_AT_FULL_STRENGTH = 60

# The first are the likeliest. No filler sentence holds a keyword of the AI index, even once stemmed.
_AI_TOPICS = (
    "artificial intelligence", "machine learning", "computer vision", "natural language processing",
    "neural networks", "speech recognition", "anomaly detection", "reinforcement learning", "biometrics",
    "object detection", "machine translation", "intelligent agents", "image segmentation",
)  # fmt: skip
_MENTIONS = (
    "Our products rely on {}.",
    "We spent more on research into {} this year.",
    "Customers choose us for our work in {}.",
    "Rivals with larger budgets also offer {}.",
)
_FILLER = (
    "Revenue depends on a small number of large customers.",
    "We lease offices and warehouses in several states.",
    "Higher interest costs could reduce our earnings.",
    "The board reviews the company’s dividend each quarter.",
    "Suppliers may fail to deliver parts on time.",
    "We had 1,250 employees at the end of the year.",
    "Cash from operations paid for our capital spending.",
    "A breach of our systems could harm our reputation.",
)
_PAGE = """<html xmlns:ix="http://www.xbrl.org/2013/inlineXBRL"><head><title>Synthetic filing</title></head>
<body>
<div style="display:none"><ix:header><ix:hidden>
<ix:nonNumeric name="dei:EntityCentralIndexKey">{cik:0>10}</ix:nonNumeric></ix:hidden></ix:header></div>
<p>{label}</p>
<h1><ix:nonNumeric name="dei:EntityRegistrantName">{company}</ix:nonNumeric></h1>
<h2>Form <ix:nonNumeric name="dei:DocumentType">{form}</ix:nonNumeric></h2>
{body}
</body></html>
"""


def write_filings(folder: Path, filings: pl.DataFrame, rng: np.random.Generator) -> None:
    """Write a gzipped inline XBRL file for each row of ``filings``, and a manifest.

    The columns are cik, filed and strength, and optionally company. A filing of strength 0 mentions
    no topic; any other mentions at least one, and more of them the nearer it is to 1.
    """
    folder.mkdir(parents=True, exist_ok=True)
    popularity = 1 / np.arange(1, len(_AI_TOPICS) + 1)
    listed = []
    for row in filings.iter_rows(named=True):
        cik = str(row["cik"])
        company = row.get("company") or f"Synthetic company {cik}"
        strength = row["strength"]
        mentions = 1 + rng.poisson(_MENTIONS_AT_FULL_STRENGTH * strength**2) if strength else 0
        chosen = rng.choice(_AI_TOPICS, mentions, p=popularity / popularity.sum())
        sentences = [*map(str.format, rng.choice(_MENTIONS, mentions), map(html.escape, chosen))]
        sentences += list(rng.choice(_FILLER, rng.integers(20, 60)))
        body = "\n".join(f"<p>{sentence}</p>" for sentence in rng.permutation(sentences))
        page = _PAGE.format(cik=cik, label=_LABEL, company=html.escape(company), form=_FORM, body=body)
        file = f"{cik}_{_FORM}_{row['filed']}_synthetic.htm.gz"
        (folder / file).write_bytes(gzip.compress(page.encode(), mtime=0))
        listed.append((file, cik, company, _FORM, row["filed"]))
    columns = ["file", "cik", "company", "form", "filed"]
    pl.DataFrame(listed, schema=columns, orient="row").write_csv(folder / "manifest.csv")
