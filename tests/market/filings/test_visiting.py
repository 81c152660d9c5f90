import pytest

from indexcast.indices.in_place import InPlace
from indexcast.kernels.text.scanner import ENGLISH, LITERAL
from indexcast.market.filings import visiting
from indexcast.market.filings.corpus import list_filings
from indexcast.market.filings.counting import KeywordCounter, count_keywords
from indexcast.market.problems import Findings, InputError
from indexcast.market.store import Store
from tests.market.filings.samples import SUBMISSION, counted, hits, write

FILES = {"a.txt": "solar cell", "b.txt": "solar cells and solar cells"}


class Watching(InPlace):
    """Notes the files that it is asked to count. Its workers may find other files at their paths."""

    def __init__(self, workers_folder=None):
        super().__init__()
        self.scanned, self.workers_folder = [], workers_folder

    def map(self, task, shards, *, shared, label, **options):
        for shard in shards:
            names = [file.path.rpartition("/")[2] for file in shard]
            self.scanned += names if label.startswith("count") else []
            if self.workers_folder:
                shard = [
                    f._replace(path=str(self.workers_folder / n)) for f, n in zip(shard, names, strict=True)
                ]
            yield task(shared, shard)


def scanned(folder, store, keywords=("solar cell",)):
    mapper = Watching()
    return hits(counted(folder, keywords, mapper=mapper, store=store)[0]), mapper.scanned


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


def test_only_new_content_is_scanned(tmp_path, store):
    folder = write(tmp_path / "filings", FILES)
    assert scanned(folder, store) == ({"a.txt": 1, "b.txt": 2}, ["a.txt", "b.txt"])
    (folder / "b.txt").rename(folder / "moved.txt")
    write(folder, {"a.txt": "bank loan.", "c.txt": "a solar cell"})
    assert scanned(folder, store) == ({"c.txt": 1, "moved.txt": 2}, ["a.txt", "c.txt"])
    assert scanned(folder, store, ["bank"]) == ({"a.txt": 1}, ["a.txt", "c.txt", "moved.txt"])


def test_a_filing_is_unpacked_once_to_identify_it_and_to_count(tmp_path, monkeypatch):
    unpacked = []
    monkeypatch.setattr(visiting, "unpack", lambda stored: unpacked.append(stored) or stored)
    counts, _ = counted(write(tmp_path, {"full.txt": SUBMISSION}))
    assert (hits(counts), counts.filings["cik"].to_list(), len(unpacked)) == ({"full.txt": 1}, ["42"], 1)


def test_a_filing_that_only_its_header_shows_to_be_needed_is_counted_afterwards(tmp_path, store):
    files = {"full.txt": SUBMISSION, "1_10-K_2023-01-05.txt": "solar cell", "2_10-K_2001-01-05.txt": "old"}
    counter, mapper = KeywordCounter(["solar cell"], ENGLISH, None), Watching()

    def recent(corpus):
        return corpus.filter(corpus["filed"].dt.year() == 2023)

    folder = write(tmp_path / "filings", files)
    corpus = list_filings(folder, store, mapper, Findings(), meanwhile=counter.results, needed=recent)
    assert counter.results.table().height == 1
    assert hits(counter.count(recent(corpus), mapper, Findings())) == dict.fromkeys(list(files)[:2], 1)
    assert counter.results.table().height == 2


def test_counts_are_not_shared_between_analyses(tmp_path, store):
    corpus = list_filings(write(tmp_path / "filings", FILES), store, InPlace(), Findings())
    for analysis, expected in ((ENGLISH, {"a.txt": 1, "b.txt": 2}), (LITERAL, {"a.txt": 1})):
        assert hits(count_keywords(corpus, ["cell"], analysis, store, InPlace(), Findings())) == expected


def test_a_damaged_cache_is_ignored(tmp_path, store):
    folder = write(tmp_path / "filings", FILES)
    first = scanned(folder, store)
    for path in store.checkpoints.rglob("*.parquet"):
        path.write_bytes(path.read_bytes()[:-1] + b"?")
    assert scanned(folder, store) == first


def test_many_cached_shards_are_merged_and_still_serve(tmp_path, store, monkeypatch):
    monkeypatch.setattr(visiting, "SHARD_BYTES", 10)
    folder = write(tmp_path / "filings", {f"{number}.txt": f"solar cell {number}" for number in range(20)})
    first, _ = scanned(folder, store)
    assert len(list(store.checkpoints.rglob("*.parquet"))) == 1  # plain text has no identity to keep
    assert scanned(folder, store) == (first, [])


def test_files_that_workers_cannot_see_are_sent_to_them(tmp_path):
    files = FILES | {"c.txt": "one solar cell"}
    mapper = Watching(write(tmp_path / "node", {"a.txt": "solar cell", "b.txt": "an older file"}))
    counts, _ = counted(write(tmp_path / "driver", files), mapper=mapper)
    assert hits(counts) == {"a.txt": 1, "b.txt": 2, "c.txt": 1}
    assert mapper.scanned == ["a.txt", "b.txt", "c.txt", "b.txt", "c.txt"]


@pytest.mark.parametrize("content", ["a solar cell", SUBMISSION], ids=["counted", "identified too"])
def test_a_file_that_kills_its_worker_is_named_once_and_its_shard_goes_on(tmp_path, content):
    class Dying(InPlace):
        def map(self, task, shards, *, shared, on_crash, **options):
            for shard in shards:
                is_fatal = any(file.path.endswith("bad.txt") for file in shard)
                yield on_crash(shard, "its worker died") if is_fatal else task(shared, shard)

    counts, notices = counted(write(tmp_path, FILES | {"bad.txt": content}), mapper=Dying())
    assert hits(counts) == {"a.txt": 1, "b.txt": 2}
    assert notices == {"unreadable_filing": ["bad.txt was left out: its worker died."]}


def test_a_file_that_changes_after_listing_is_refused(tmp_path, store):
    corpus = list_filings(write(tmp_path / "filings", FILES), store, InPlace(), Findings())
    write(tmp_path / "filings", {"a.txt": "bank loan"})
    with pytest.raises(InputError, match=r"a\.txt: Changed or removed"):
        count_keywords(corpus, ["solar"], ENGLISH, None, InPlace(), Findings())


def test_shards_are_balanced_by_bytes_not_by_files():
    sizes = [2**23] * 8 + [2**17] * 511
    files = [visiting.File(str(number), "", size, (0,)) for number, size in enumerate(sizes)]
    loads = [sum(file.size for file in shard) for shard in visiting.balanced_shards(files)]
    assert (len(loads), sum(loads)) == (4, sum(sizes))
    assert max(loads) - min(loads) <= 2**17
