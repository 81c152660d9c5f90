"""Write a whole synthetic market into a folder."""

import contextlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path

from indexcast.market.inputs import SYNTHETIC_LABEL
from indexcast.market.synthetic import ai, bonds, value_chain
from indexcast.market.synthetic.economy import add_basket, add_economy
from indexcast.market.synthetic.equities import cohorts, list_companies
from indexcast.market.synthetic.output import Output
from indexcast.market.synthetic.world import Size, World

_FORMAT_VERSION = 1

AddOn = Callable[[World, Output], None]
# Each family's own data, added in this order after the equities.
ADD_ONS: tuple[AddOn, ...] = bonds.contribute, value_chain.contribute, ai.contribute


def build_market(folder: Path, size: Size, seed: int, add_ons: Iterable[AddOn] = ADD_ONS) -> dict[str, int]:
    """Fill the empty ``folder``, and return the number of rows in each table."""
    world = World(size, seed)
    with contextlib.closing(Output(folder)) as output:
        add_economy(world, output)
        for cohort in cohorts(size):
            list_companies(world, output, cohort)
        add_basket(world, output)
        for contribute in add_ons:
            contribute(world, output)
        output.finish()
    label = {
        "format": _FORMAT_VERSION,
        "synthetic": True,
        "note": "Made up by `indexcast synth`. No company, price or rate here is real.",
        "size": size.name,
        "seed": seed,
    }
    (folder / SYNTHETIC_LABEL).write_text(json.dumps(label, indent=2) + "\n", encoding="utf-8")
    return dict(sorted(output.rows.items()))
