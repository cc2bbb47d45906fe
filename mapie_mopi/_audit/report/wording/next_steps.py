"""The third question: what to do next? Each step is in words, and in a call where there is one."""

from ...statistics.tables import Tables
from ...statistics.verdicts import PASS
from ..repairs import Repair, repair_of
from ..standing import (
    method_to_pursue,
    method_verdict,
    runs_by_method,
    share_their_levels,
)
from ..views import Run, label_text, size_word
from .phrases import Step
from .steps_to_audit import audit_call, check_inputs, gather_rows
from .steps_to_calibrate import GIVES_UP_SIZES, mend_coverage, mend_sizes

# The parity below which a fit warns too: the four-fifths rule.
_USUAL_PARITY = 0.8


def next_steps(audit: Tables) -> list[Step]:
    """Return the steps for one method, the most pressing first."""
    methods = runs_by_method(audit)
    position = method_to_pursue(audit)
    method = methods[position]
    setups = audit._facts.get("setups")
    repair = repair_of(audit, method, setups[position] if setups else {})
    steps = [*mend_coverage(repair), *mend_sizes(repair)]
    if not steps:
        steps = gather_rows(repair)
    steps = [*check_inputs(repair), *steps]
    if not steps:
        steps = [*_weigh_slices(repair), *_weigh_sizes(repair)]
        steps.append(_sign(repair, is_clean=not steps))
    return [*_choose(audit, methods, method), *steps]


def _choose(audit: Tables, methods: list[list[Run]], chosen: list[Run]) -> list[Step]:
    if len(methods) == 1:
        return []
    name = label_text(chosen[0].key[0])
    n_passing = sum(method_verdict(audit, method) == PASS for method in methods)
    if not share_their_levels(methods):
        if n_passing == len(methods):
            return []
        return [Step(f"Start with {name} alone: it is furthest from passing.")]
    if n_passing == 0:
        return [Step(f"No method passes yet. Go on with {name} alone: it comes closest.")]
    if n_passing == 1:
        text = f"Choose {name}: it is the only method that passes."
    elif audit.size_change.empty:
        text = f"Choose one of the {n_passing} methods that pass, such as {name}."
    else:
        text = f"Choose {name}: no method that passes has a smaller mean {size_word(audit)}."
    if n_passing < len(methods):
        text += " Audit it alone, for a report whose verdict is its own."
    return [Step(text)]


def _weigh_slices(repair: Repair) -> list[Step]:
    if all(run.rows(repair.audit.slices).empty for run in repair.runs):
        return []
    text = (
        "Decide whether the slice that the search found matters. If so, mark its rows, and "
        "calibrate again with a promise for them too."
    )
    if repair.setup.get("equalize") == "size":
        text += f" {GIVES_UP_SIZES}"
    return [Step(text, repair.slice_call())]


def _weigh_sizes(repair: Repair) -> list[Step]:
    audit = repair.audit
    if "size_parity" not in audit.summary or "size_verdict" in audit.summary:
        return []
    if all(run.summary(audit)["size_parity_high"].min() >= _USUAL_PARITY for run in repair.runs):
        return []
    text = (
        "Decide whether the difference in size is acceptable. The verdict counts it only if you "
        "audit with a limit on it."
    )
    return [Step(text, audit_call(repair, f"min_size_parity={_USUAL_PARITY}"))]


def _sign(repair: Repair, is_clean: bool) -> Step:
    audit = repair.audit
    opening = "Nothing needs repair. Sign" if is_clean else "If you accept that, sign"
    text = f"{opening}, and watch coverage in service, since it can drift."
    if audit._facts.get("absent_groups") or audit._facts.get("absent_classes"):
        text += " Audit the groups or classes without rows as soon as they have some."
    arguments = ["y", "sets"]
    if audit.by_column:
        arguments.append(repair.z_name)
    if repair.has_clusters:
        arguments.append("groups=ids")
    options = f"confidence_level={repair.runs[-1].level:g}, tolerance={audit.tolerance:g}"
    return Step(text, f"CoverageMonitor({options}).update({', '.join(arguments)})")
