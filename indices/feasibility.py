"""How far one review's limits are from being met, by linear and integer programming.

With groups that cut across each other there is no simpler exact answer. This runs only after
capping has failed, so the solver is imported late.
"""

from typing import Any

import numpy as np

from indexcast.indices.limits import Concentration, Limits
from indexcast.kernels.jit import Floats

CAP, FLOOR = -2, -1  # beside these, a limit is named by its position in ``Limits.groups``

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "primal_feasibility_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-9,
}


def capacity(sizes: Floats, limits: Limits) -> float | None:
    """The most weight, up to one, that fits. None if the floors alone break a limit."""
    return _program(sizes, limits, None).largest_factor()


def least_relaxation(sizes: Floats, limits: Limits, limit: int) -> float | None:
    """The factor nearest to one by which a limit must be scaled for all to hold, if there is one."""
    program = _program(sizes, limits, limit)
    return program.largest_factor() if limit == FLOOR else program.smallest_factor()


def can_deconcentrate(sizes: Floats, limits: Limits, rule: Concentration) -> bool:
    """Whether some choice of large issuers lets the rule and all the limits hold."""
    program = _program(sizes, limits, None)
    large_weights = []
    for issuer in np.unique(rule.issuers):
        # An issuer's weight is either within the threshold, or all counted as large.
        members = np.flatnonzero(rule.issuers == issuer)
        is_large, large_weight = program.switch(), program.unknown()
        terms = dict.fromkeys(members.tolist(), 1.0) | {large_weight: -1.0, is_large: rule.threshold}
        program.add_terms(terms, highest=rule.threshold)
        program.add_terms({large_weight: 1.0, is_large: -rule.cap}, highest=0.0)
        large_weights.append(large_weight)
    program.add(large_weights, highest=rule.total)
    return program.allows_factor(0.0 if limits.leaves_remainder else 1.0)


def _program(sizes: Floats, limits: Limits, relaxed: int | None) -> "_Program":
    """The unknowns are the weights and one factor, which scales the relaxed limit or else the total."""
    count = sizes.size
    members = np.arange(count)
    floors, caps = limits.bounds(count)
    free = np.ones(count, np.bool_) if limits.fixed is None else np.isnan(limits.fixed)
    program = _Program(count)

    if relaxed is None:
        program.add(members, factor=-1.0, lowest=0.0, highest=0.0)
    else:
        program.add(members, lowest=0.0 if limits.leaves_remainder else 1.0, highest=1.0)

    for member, floor, cap in zip(members, floors, caps, strict=True):
        room = np.inf if sizes[member] > 0 else 0.0  # a name without size stays at its floor
        if relaxed == FLOOR and free[member]:
            program.add([member], factor=-floor, lowest=0.0, highest=room)
        else:
            program.add([member], lowest=floor, highest=floor + room)
        program.add_cap([member], cap, scaled=relaxed == CAP and free[member])

    numbers, group_caps = limits.numbered_groups(count)
    for position, row in enumerate(numbers):
        for number in np.unique(row[row >= 0]):
            program.add_cap(members[row == number], float(group_caps[number]), scaled=relaxed == position)
    return program


class _Program:
    def __init__(self, count: int) -> None:
        import highspy

        self._optimal = highspy.HighsModelStatus.kOptimal
        self._integer = highspy.HighsVarType.kInteger
        self._factor = count
        self._solver = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._solver.setOptionValue(option, value)
        self._solver.addVars(count + 1, np.zeros(count + 1), np.full(count + 1, np.inf))

    def unknown(self) -> int:
        """A further unknown from zero to one."""
        self._solver.addVar(0.0, 1.0)
        return int(self._solver.getNumCol()) - 1

    def switch(self) -> int:
        """A further unknown that is either zero or one."""
        column = self.unknown()
        self._solver.changeColIntegrality(column, self._integer)
        return column

    def add_terms(self, terms: dict[int, float], *, lowest: float = -np.inf, highest: float) -> None:
        """Bound a sum of unknowns, each times its coefficient."""
        columns, values = np.array(list(terms), np.int32), np.array(list(terms.values()))
        self._solver.addRow(lowest, highest, columns.size, columns, values)

    def add(self, members: Any, *, factor: float = 0.0, lowest: float = -np.inf, highest: float) -> None:
        """Bound the sum of the members' weights and ``factor`` times the unknown factor."""
        if factor == 0.0 and len(members) == 1 and (lowest, highest) in ((0.0, np.inf), (-np.inf, 1.0)):
            return
        self.add_terms(dict.fromkeys(members, 1.0) | {self._factor: factor}, lowest=lowest, highest=highest)

    def add_cap(self, members: Any, cap: float, *, scaled: bool) -> None:
        self.add(members, factor=-cap if scaled else 0.0, highest=0.0 if scaled else cap)

    def largest_factor(self) -> float | None:
        return self._solve(cost=-1.0, lowest=0.0, highest=1.0)

    def smallest_factor(self) -> float | None:
        return self._solve(cost=1.0, lowest=1.0, highest=np.inf)

    def allows_factor(self, lowest: float) -> bool:
        return self._solve(cost=0.0, lowest=lowest, highest=1.0) is not None

    def _solve(self, cost: float, lowest: float, highest: float) -> float | None:
        self._solver.changeColCost(self._factor, cost)
        self._solver.changeColBounds(self._factor, lowest, highest)
        self._solver.run()
        if self._solver.getModelStatus() != self._optimal:
            return None
        return float(self._solver.getSolution().col_value[self._factor])
