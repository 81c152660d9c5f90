"""The monthly review, which cuts a member that has stayed above 30% for five days."""

import bisect
import datetime as dt
import functools
from dataclasses import replace

import numpy as np

from indexcast.indices.annals import Annals
from indexcast.indices.engine.digests import Digests
from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket, Plan, Review
from indexcast.indices.engine.trial import Trial
from indexcast.indices.schedule import weekdays_before
from indexcast.indices.value_chain.dates import MonthlyReview, monthly_reviews
from indexcast.indices.value_chain.definition import Weighting
from indexcast.indices.value_chain.rebalances import fixes_shares
from indexcast.indices.value_chain.weights import cut_weights, is_too_heavy
from indexcast.market.calendars import as_day
from indexcast.market.market import Market
from indexcast.market.problems import Notice

DAYS_IN_BREACH = 5


def with_monthly_reviews(
    rebalances: list[Review], basket: Basket, rules: Weighting, engine: Engine, annals: Annals
) -> tuple[list[Review], list[Notice]]:
    """One variant's whole plan. A cut changes later weights, so they are then worked out anew."""
    reviews, notices, market = list(rebalances), [], engine.market
    start, digests = as_day(reviews[0].effective), Digests(market)
    plan, trial = basket.plan, Trial(engine, basket)
    for monthly in monthly_reviews(start, market.prices.days[-1]):
        window = [weekdays_before([monthly.review], count)[0] for count in range(DAYS_IN_BREACH)]
        if window[-1] < start:
            continue
        entry = annals.entry(monthly.review, basket.id, monthly, digests.of_plan(plan, [monthly.review + 1]))
        in_breach = entry.once(functools.partial(_always_too_heavy, trial, window, rules))
        if not in_breach:
            continue
        if any(monthly.review <= as_day(review.effective) <= monthly.reweighting for review in reviews):
            kind, outcome = "reweighting_superseded", f"a rebalance sets new weights by {monthly.reweighting}"
        else:
            kind, outcome = (
                "monthly_reweighting",
                f"it is cut to {rules.review_cut_to:.1%} on {monthly.reweighting}",
            )
            review = _reweighting(monthly, trial, in_breach, rules, market)
            bisect.insort(reviews, review, key=lambda each: as_day(each.effective))
            plan = Plan.of(reviews)
            trial = Trial(engine, replace(basket, plan=plan))
        message = f"It closed above {rules.review_above:.1%} on five days running; {outcome}."
        notices += [
            Notice(kind, message, security=name, date=monthly.review.astype(dt.date)) for name in in_breach
        ]
    return reviews, notices


def _always_too_heavy(trial: Trial, days: list[np.datetime64], rules: Weighting) -> list[str]:
    heavy: set[str] | None = None
    for day in days:
        held = trial.closing(day)
        today = set(held["security"].filter(is_too_heavy(held["weight"].to_numpy(), rules)))
        heavy = today if heavy is None else heavy & today
        if not heavy:
            break
    return sorted(heavy or ())


def _reweighting(
    monthly: MonthlyReview, trial: Trial, in_breach: list[str], rules: Weighting, market: Market
) -> Review:
    held = trial.closing(monthly.review)
    weights = cut_weights(
        held["weight"].to_numpy(), held["security"].is_in(in_breach).to_numpy(), rules, monthly.review
    )
    if fixes_shares(monthly.reweighting, rules):
        return Review(
            monthly.review, monthly.reweighting, market.equities.codes(held["security"]), weights, True
        )

    # Membership must not change, so a company spun off since the review day keeps the weight that it has.
    members = trial.closing(min(monthly.reweighting, market.prices.days[-1])).join(
        held.select("security", target=weights), on="security", how="left", maintain_order="left"
    )
    targets, current = members["target"].to_numpy(), members["weight"].to_numpy()
    is_new = np.isnan(targets)
    weights = np.where(is_new, current, targets * ((1.0 - current[is_new].sum()) / targets[~is_new].sum()))
    return Review(
        monthly.reweighting,
        monthly.reweighting,
        market.equities.codes(members["security"]),
        weights,
        True,
        monthly.review,
    )
