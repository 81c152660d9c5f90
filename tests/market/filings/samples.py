"""Made-up filings, and a short way from them to counts."""

from indexcast.indices.in_place import InPlace
from indexcast.kernels.text.scanner import ENGLISH
from indexcast.market.filings.corpus import list_filings
from indexcast.market.filings.counting import KeywordCounter
from indexcast.market.problems import Findings
from indexcast.market.store import Store

SUBMISSION = """<SEC-DOCUMENT>0000000042-23-000001.txt : 20230301
<SEC-HEADER>
CONFORMED SUBMISSION TYPE:\t10-K
FILED AS OF DATE:\t\t20230301
FILER:
\t\tCOMPANY CONFORMED NAME:\t\t\tSYNTHETIC SOLAR INC
\t\tCENTRAL INDEX KEY:\t\t\t0000000042
</SEC-HEADER>
<DOCUMENT>
<TYPE>10-K
<DESCRIPTION>SOLAR REPORT
<TEXT>
We make solar
<PAGE>
cells.
begin 644 chart.jpg
M SOLAR CELL
end
</TEXT>
</DOCUMENT>
<DOCUMENT>
<TYPE>EX-21
<TEXT>solar cell subsidiaries</TEXT>
</DOCUMENT>
</SEC-DOCUMENT>
"""
INLINE_XBRL = """<?xml version="1.0"?><html xmlns:ix="http://www.xbrl.org/2013/inlineXBRL"><body>
<ix:header>solar cell <ix:nonNumeric name="dei:EntityCentralIndexKey">0000000007</ix:nonNumeric></ix:header>
<p><ix:nonNumeric name="dei:EntityRegistrantName" id="a"><b>Sun &amp; Sons</b></ix:nonNumeric></p>
<p><ix:nonNumeric name='dei:DocumentType'>20&#8209;F</ix:nonNumeric></p><p>So<i>lar</i>&nbsp;cells</p></html>
"""


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def counted(source, keywords=("solar cell",), *, mapper=None, store=None, **options):
    """The counts, and the messages of the notices by kind. Nothing is cached without a ``store``."""
    findings, mapper = Findings(), mapper or InPlace()
    counter = KeywordCounter(keywords, ENGLISH, store)
    options |= {"cache": bool(store), "meanwhile": counter.results}
    corpus = list_filings(source, store or Store.default(), mapper, findings, **options)
    counts = counter.count(corpus, mapper, findings)
    notices = {}
    for notice in findings.notices:
        notices.setdefault(notice.kind, []).append(notice.message)
    return counts, notices


def identities(counts):
    return {
        file: rest for file, *rest in counts.filings.select("file", "cik", "company", "form", "filed").rows()
    }


def hits(counts):
    return dict(counts.matches.select("file", "count").rows())
