"""Steps that ask for another calibration, to mend coverage or sizes."""

from ...statistics.tables import Tables
from ...statistics.verdicts import FAIL, PASS, UNCLEAR, worst_verdict
from ..repairs import Repair
from ..standing import (
    group_verdict,
)
from ..views import label_text
from .phrases import Step, attribute_names, joined
from .steps_to_audit import gather_rows

# Calibration holds out about as many rows as an audit has, or a few times fewer. A group with under
# this many times the rows that its level needs may therefore get infinite sets.
_SAFE_MULTIPLE = 4
GIVES_UP_SIZES = "This gives up the equal sizes that the model was fitted for."


def mend_coverage(repair: Repair) -> list[Step]:
    if repair.of_groups or repair.of_classes:
        sentences = [_what_to_promise(repair), *_conditions(repair)]
        step = Step(" ".join(sentences), repair.call())
        of_groups = worst_verdict(group_verdict(repair.audit, run) for run in repair.runs)
        if of_groups == PASS:
            return [step, _gate_without_classes(repair.audit)]
        if of_groups == UNCLEAR and not repair.of_groups:
            # The attribute that was asked for comes first, and the classes may not matter.
            return [*gather_rows(repair), step]
        return [step]
    if repair.of_level:
        text = (
            "Coverage is low for everyone, so calibrate again on recent rows like these, which "
            "the model was not trained on."
        )
        return [Step(" ".join([text, *_closing(repair)]), repair.level_call())]
    return []


def mend_sizes(repair: Repair) -> list[Step]:
    """Return the step for a size parity that fails, unless the one for coverage mends it too."""
    if not repair.of_sizes:
        return []
    if not repair.evens_sizes:
        rival = "covering each class" if repair.promises_classes else "even coverage"
        return [Step(f"Decide whether equal sizes or {rival} comes first. A fit aims at only one.")]
    if repair.of_groups:
        return []
    if repair.setup.get("equalize") == "size":
        text = (
            "The model was fitted for equal sizes, but those are learned, not promised. Give it "
            "more calibration rows, or compare with sets that learn nothing."
        )
        return [Step(text, repair.fit_call('shape_model="constant"', "Z"))]
    if repair.promises_groups:
        opening = (
            f"Calibrate again for equal sizes, with a promise for {_each_group(repair.audit)}. "
            "Expect the smaller sets to grow."
        )
    else:
        opening = "Calibrate again for equal sizes. The harder group may then fail."
    return [Step(" ".join([opening, *_conditions(repair)]), repair.call())]


def _gate_without_classes(audit: Tables) -> Step:
    text = (
        f"If only {attribute_names(audit)} must be covered, that is met already. Record that "
        "decision, and leave the classes out of the release's gate."
    )
    call = 'audit.to_dict()["group_verdict"] == "pass"'
    if "size_verdict" in audit.summary:
        call += ' == audit.to_dict()["size_verdict"]'
    return Step(text, call)


def _what_to_promise(repair: Repair) -> str:
    if repair.of_groups and not repair.can_promise:
        text = (
            "Calibrate again so that coverage is evened out across these groups. That is learned, "
            "not promised."
        )
        return f"{text} Each true class gets a promise." if repair.of_classes else text
    if not repair.of_groups:
        opening = "If the classes must be covered too, calibrate"
    elif all(group_verdict(repair.audit, run) != FAIL for run in repair.runs):
        opening = "More rows are unlikely to bring a pass. Calibrate"
    else:
        opening = "Calibrate"
    return f"{opening} again with a promise for {_scope(repair)}. Expect some sets to grow."


def _scope(repair: Repair) -> str:
    if repair.of_combinations and repair.can_promise:
        combinations = f"each combination of {attribute_names(repair.audit)}"
        return f"{combinations} with the true class" if repair.of_classes else combinations
    if not repair.of_classes:
        return _each_group(repair.audit)
    if not repair.of_groups:
        return "each true class"
    return f"{_each_group(repair.audit)}, and each true class"


def _each_group(audit: Tables) -> str:
    return f"each group of {attribute_names(audit)}" if audit.by_column else "each group"


def _conditions(repair: Repair) -> list[str]:
    """Return what the new calibration needs in order to work in this case."""
    audit = repair.audit
    sentences = []
    if repair.may_be_promised:
        sentences.append(
            "Use recent rows: the present promise is only for the groups and the kind of rows that "
            "it was made on."
        )
        if repair.delta and not repair.setup.get("delta"):
            sentences.append("It also holds only on average over fits, which delta mends.")
    elif repair.of_level:
        sentences.append("Use recent rows like these, since overall coverage is low too.")
    if audit.local_coverage and repair.promises_groups:
        columns = joined(map(label_text, audit.local_coverage))
        sentences.append(f"Pass {columns} cut into these bins, since a number gets no promise.")
    if repair.promises_groups and _has_small_groups(repair):
        sentences.append("Merge the smallest groups first, or sets may become infinite.")
    if repair.evens_sizes and repair.promises_groups:
        sentences.append("To have equal sizes with that promise, X must not hold the groups.")
    elif repair.setup.get("equalize") == "size" and not repair.evens_sizes:
        sentences.append(GIVES_UP_SIZES)
    elif "size_verdict" in audit.summary and not repair.evens_sizes and not repair.of_sizes:
        sentences.append("Size parity may then fail.")
    return sentences + _closing(repair)


def _closing(repair: Repair) -> list[str]:
    sentences = []
    if repair.has_clusters and repair.audit._facts.get("is_weighted"):
        sentences.append("Give all the rows of a person or site one weight.")
    return [*sentences, "Then audit on fresh rows."]


def _has_small_groups(repair: Repair) -> bool:
    audit = repair.audit
    tables = list(audit.by_column.values()) or [audit.by_group]
    if repair.crosses_groups:
        tables = [audit.by_group_and_class if repair.promises_classes else audit.by_group]
    level = max(run.level for run in repair.runs)
    return min(table["n"].min() for table in tables) < _SAFE_MULTIPLE * level / (1 - level)
