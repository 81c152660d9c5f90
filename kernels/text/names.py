"""Hash tables of HTML's names, which the kernels probe as they read a name byte by byte."""

from collections.abc import Mapping

import numpy as np

from indexcast.kernels.jit import Longs

CODE_BASE = 131
CODE_MASK = 2**55 - 1  # so that one more byte cannot overflow


def name_code(name: str) -> int:
    code = 0
    for byte in name.encode():
        code = (code * CODE_BASE + byte) & CODE_MASK
    return code


def name_table(values: Mapping[str, int], slots: int) -> Longs:
    """Rows of a code and its value, each in the first free slot from ``code % slots``. Free ones are zero."""
    rows = [(0, 0)] * slots
    for name, value in values.items():
        code = name_code(name)
        slot = code % slots
        while rows[slot][0]:
            slot = (slot + 1) % slots
        rows[slot] = code, value
    return np.array(rows, np.int64)
