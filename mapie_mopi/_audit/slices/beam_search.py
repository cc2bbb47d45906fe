"""A beam search for the short rule whose rows are missed most beyond chance.

It only proposes. Nothing here needs to be right for the audit's error rates to hold, since every
rule is then tested on rows that the search did not see.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from ..._typing import Array
from .conditions import Coded, Condition

MOST_CONDITIONS = 3
# Rules kept at each length. The parts of a true rule can look mild alone, so one is too few.
BEAM_WIDTH = 5
# Columns that may extend a rule, chosen by how they do alone. It bounds the time on wide tables.
MOST_COLUMNS = 30
# Fewer rows than this could seldom be confirmed.
FEWEST_ROWS = 20
# The log-likelihood that a condition must earn: about what the best of the useless ones gains.
CONDITION_COST = 3.5

Rule = tuple[Condition, ...]


class _Candidate(NamedTuple):
    rule: Rule
    gains: Array


def best_rule(
    columns: list[Coded], rows: Array, missed: Array, weights: Array, allowed: float
) -> Rule | None:
    """Return the best rule for `rows` that miss more than `allowed`, and more than the others."""
    if len(rows) < 2 * FEWEST_ROWS:
        return None
    usual = np.average(missed[rows], weights=weights[rows])
    # Rules are judged by the second rate. The first leads to those whose parts are within bounds.
    rates = np.array([usual, max(usual, allowed)]).clip(1e-9, 1 - 1e-9)
    beam: list[Rule] = [()]
    best = None
    best_gain = 0.0
    tried = columns
    for _ in range(MOST_CONDITIONS):
        found: list[_Candidate] = []
        for rule in beam:
            inside = matching(rule, columns, rows)
            for column in tried:
                found += _extensions(rule, column, inside, missed[inside], weights[inside], rates)
        found = list({frozenset(candidate.rule): candidate for candidate in found}.values())
        ranked = [sorted(found, key=lambda candidate: -candidate.gains[k]) for k in (0, 1)]
        if found and ranked[1][0].gains[1] > best_gain:
            best = ranked[1][0].rule
            best_gain = ranked[1][0].gains[1]
        beam = list(dict.fromkeys(c.rule for order in ranked for c in order[:BEAM_WIDTH]))
        if len(tried) > MOST_COLUMNS:
            used = dict.fromkeys(c.rule[-1].column for pair in zip(*ranked) for c in pair)
            tried = [columns[position] for position in list(used)[:MOST_COLUMNS]]
    return best


def matching(rule: Rule, columns: list[Coded], rows: Array) -> Array:
    """Return those of `rows` that meet every condition."""
    for condition in rule:
        rows = rows[np.isin(columns[condition.column].codes[rows], condition.codes)]
    return rows


def rule_text(rule: Rule) -> str:
    """Write the conditions in the order of their columns, a lower bound before an upper one."""
    ordered = sorted(rule, key=lambda condition: (condition.column, -condition.codes[0]))
    return " and ".join(condition.text for condition in ordered)


def _extensions(
    rule: Rule, column: Coded, rows: Array, missed: Array, weights: Array, rates: Array
) -> list[_Candidate]:
    """Return the rule with the best further condition on one column, for each of the rates."""
    codes = column.codes[rows]
    cells = np.array(
        [
            np.bincount(codes, w, column.n_cells)
            for w in (None, weights, weights**2, weights * missed)
        ]
    )
    options = column.options((cells[3] - rates[0] * cells[1]) / np.sqrt(cells[2]).clip(1e-300))
    count, total, squared, misses = cells @ options.T
    usable = np.flatnonzero((count >= FEWEST_ROWS) & (count < len(rows)))
    if len(usable) == 0:
        return []
    options = options[usable]
    rate = (misses[usable] / total[usable]).clip(0, 1)
    n = total[usable] ** 2 / squared[usable]
    reference = rates[:, None]
    evidence = n * (rel_entr(rate, reference) + rel_entr(1 - rate, 1 - reference))
    costs = column.costs(options)
    spent = sum(condition.cost for condition in rule)
    gains = np.where(rate > reference, evidence, 0) - CONDITION_COST * (spent + costs)
    return [
        _Candidate(_joined(rule, column.condition(options[j], costs[j])), gains[:, j])
        for j in sorted(set(gains.argmax(axis=1).tolist()))
    ]


def _joined(rule: Rule, new: Condition) -> Rule:
    """Add a condition, and drop any that it makes redundant."""
    kept = [old for old in rule if old.column != new.column or not {*new.codes} <= {*old.codes}]
    return (*kept, new)
