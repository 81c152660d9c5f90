"""From what a user names (a family, an id, an ISIN, a RIC, a TOML file) to checked definitions."""

import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from indexcast.indices.definition import Definition, merged, parse
from indexcast.indices.families import PUBLISHED, family_named
from indexcast.market.problems import Findings, InputError, Problem, suggest
from indexcast.market.reading.text import read_toml

Index = str | os.PathLike[str] | Mapping[str, Any]
Keys = Mapping[str, Any]

EVERYTHING = "all"
# An index that extends another is a new one, and does not answer to the other's names.
_IDENTITY = ("id", "name", "isin", "ric", "aliases")


def definitions_of(indices: Index | Iterable[Index]) -> list[Definition]:
    """In the order asked for, each once. Raises one error for all that are unknown or faulty."""
    findings = Findings()
    found: dict[str, Definition] = {}
    for index in [indices] if isinstance(indices, str | os.PathLike | Mapping) else indices:
        try:
            for definition in _named(index):
                if found.setdefault(definition.id, definition) != definition:
                    raise InputError(Problem(f"two definitions have the id {definition.id!r}", "Rename one"))
        except InputError as error:
            findings.reject(error.problems)
    findings.raise_problems()
    if not found:
        raise InputError(
            Problem("no index is named", "Name a definition file, or an index from `indexcast list`")
        )
    return list(found.values())


def keys_of(index: Index) -> dict[str, Any]:
    """The unchecked keys of one index, with whatever it extends laid under them."""
    return _resolved(index, Path(), ())


def checked(keys: Keys, file: str | None = None) -> Definition:
    return parse(family_named(str(keys.get("family", "custom"))).definition, keys, file)


def all_checked(many: Iterable[Keys]) -> list[Definition]:
    """Neighbours share the tables that they have in common, which are most of a family's."""
    definitions: list[Definition] = []
    before: Keys = {}
    for keys in many:
        shared = {
            name: getattr(definitions[-1], name)
            for name, table in keys.items()
            if isinstance(table, dict)
            and table == before.get(name)
            and keys.get("family") == before.get("family")
        }
        definitions.append(checked({**keys, **shared}))
        before = keys
    return definitions


def published(families: Iterable[str] = PUBLISHED) -> Iterator[Keys]:
    return (keys for family in families for keys in _published(family))


def _named(index: Index) -> list[Definition]:
    if isinstance(index, str) and index.lower() in (EVERYTHING, *PUBLISHED):
        return all_checked(published(PUBLISHED if index.lower() == EVERYTHING else [index.lower()]))
    return [checked(keys_of(index), str(index) if _is_file(index, Path()) else None)]


def _is_file(index: Index, beside: Path) -> bool:
    if isinstance(index, str):
        return index.lower().endswith(".toml") or (beside / index).is_file()
    return isinstance(index, os.PathLike)


def _resolved(index: Index, beside: Path, extending: tuple[Path, ...]) -> dict[str, Any]:
    file = None
    if isinstance(index, Mapping):
        keys = dict(index)
    elif _is_file(index, beside):
        file = beside / index
        if file.resolve() in extending:
            raise InputError(Problem("the definition is built on itself", "Break the circle", str(file)))
        keys, beside, extending = read_toml(file), file.parent, (*extending, file.resolve())
    else:
        return dict(_look_up(str(index)))
    selection = keys.get("selection")
    if isinstance(selection, Mapping) and str(selection.get("universe")).lower().endswith(".toml"):
        # Laid in, so that a run's record needs no other file.
        keys["selection"] = {**selection, "universe": _resolved(selection["universe"], beside, extending)}
    base = keys.pop("extends", None)
    if base is None:
        return keys
    if not isinstance(base, str):
        raise InputError(
            Problem(f"extends is {base!r}", "Name one index or file", str(file) if file else None)
        )
    inherited = _resolved(base, beside, extending)
    return merged({key: value for key, value in inherited.items() if key not in _IDENTITY}, keys)


def _look_up(name: str) -> Keys:
    # Importing a family takes time, so the likely one comes first.
    families = sorted(PUBLISHED, key=lambda family: not name.lower().startswith(family))
    for family in families:
        for keys in _published(family):
            if folded(name) in map(folded, names_of(keys)):
                return keys
        if unlisted := family_named(family).unlisted(name.lower()):
            return unlisted
    known = [EVERYTHING, *PUBLISHED, *(known for keys in published() for known in names_of(keys))]
    remedy = suggest(name, known)
    if not remedy.startswith("Did you mean"):
        remedy = "Name a .toml file, or an index from `indexcast list`"
    raise InputError(Problem(f"unknown index {name!r}", remedy))


def names_of(keys: Keys) -> list[str]:
    return [
        name for name in (keys["id"], keys.get("isin"), keys.get("ric"), *keys.get("aliases", ())) if name
    ]


def folded(name: str) -> str:
    return name.casefold().removeprefix(".")


@functools.cache
def _published(family: str) -> list[Keys]:
    return list(family_named(family).catalogue())
