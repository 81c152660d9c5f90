import itertools

import pytest


@pytest.fixture
def folders(tmp_path):
    return (tmp_path / f"run{number}" for number in itertools.count())
