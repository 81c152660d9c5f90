"""Calculate definitions of any families together. One that fails does not stop the others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NoReturn

from indexcast.indices.definition import Definition
from indexcast.indices.families import family_named
from indexcast.indices.outcome import Archive, Outcome
from indexcast.indices.overlays.applying import apply_overlays
from indexcast.market.market import Market
from indexcast.market.objects import digest_of
from indexcast.market.problems import InputError, Problem
from indexcast.market.tasks import Mapper


class _FailsOnCrash:
    """A task that keeps killing its worker fails the indices that need it, and no others."""

    def __init__(self, mapper: Mapper) -> None:
        self._mapper = mapper

    def map(
        self, task: Any, shards: Any, *, label: str, on_crash: Any = None, **options: Any
    ) -> Iterator[Any]:
        def fail(_: object, reason: str) -> NoReturn:
            raise InputError(
                Problem(f"a task of {label} failed: {reason}", "If memory ran out, use fewer workers")
            )

        return self._mapper.map(task, shards, label=label, on_crash=on_crash or fail, **options)


def calculate_all(
    definitions: Sequence[Definition],
    market: Market,
    mapper: Mapper,
    history: Sequence[Market] = (),
    archive: Archive | None = None,
) -> Iterator[Outcome]:
    """Given the ``history`` of earlier versions of the data, a family's own rule on corrections applies."""
    for name in dict.fromkeys(definition.family for definition in definitions):
        family, ready, failures = family_named(name), [], {}
        own = [definition for definition in definitions if definition.family == name]
        seen = market if any(map(family.rests_on_others, own)) else market.without(family.ignores)
        for definition in own:
            if lacking := family.lacks(definition, seen):
                failures[definition.id] = tuple(lacking)
            else:
                ready.append(definition)
        yield Outcome(failures=failures)
        if not ready:
            continue
        earlier, source = history if family.correct else (), None
        if archive and not earlier:
            source = digest_of(archive.digest_of(ready), seen.content_digest)
            if archive.has_all_of(source):
                yield Outcome(source=source, is_unchanged=True)
                continue
        for outcome in _calculate_family(ready, [*earlier, seen], _FailsOnCrash(mapper), archive):
            yield replace(outcome, source=source)


def _calculate_family(
    definitions: Sequence[Definition], versions: Sequence[Market], mapper: Mapper, archive: Archive | None
) -> Iterator[Outcome]:
    family, market = family_named(definitions[0].family), versions[-1]
    by_id = {definition.id: definition for definition in definitions}
    unfinished = set(by_id)
    try:
        if len(versions) > 1 and family.correct:
            outcomes = family.correct(definitions, versions, mapper)
        elif archive and family.resume:
            outcomes = family.resume(definitions, market, mapper, archive)
        else:
            outcomes = family.calculate(definitions, market, mapper)
        for outcome in outcomes:
            unfinished -= {series.index for series in outcome.series} | outcome.failures.keys()
            yield _overlaid(outcome, by_id, market)
    except InputError as error:
        if not unfinished:  # it was making the tables of series that are already out
            raise
        yield Outcome(failures=dict.fromkeys(sorted(unfinished), error.problems))


def _overlaid(outcome: Outcome, definitions: dict[str, Definition], market: Market) -> Outcome:
    for position, series in enumerate(outcome.series):
        definition = definitions.get(series.index)
        if definition and definition.overlays:
            try:
                outcome.series[position], notices = apply_overlays(definition, series, market)
                outcome.notices += notices
            except InputError as error:
                outcome.failures[series.index] = error.problems
    outcome.series = [series for series in outcome.series if series.index not in outcome.failures]
    return outcome
