"""The report's explanations, for a reader who does not know conformal prediction."""

CHART = (
    "Each mark is a coverage: the share of cases whose predicted set holds the true value. Its "
    "line, like each range in brackets above, spans the values that the rows leave plausible. A "
    "line wholly left of the dotted red one fails, one wholly right of it passes, and one across "
    "it is unclear."
)
COVERAGE = (
    "The model answers each case with a set of possible values, such as a range. Coverage is the "
    "share of cases whose set holds the true value, and the level is the coverage that was asked "
    "for. The interval allows for the luck of the sample. The verdict is fail if the whole "
    "interval is below the lowest coverage accepted, pass if none of it is, and otherwise unclear. "
    "Rows to settle is how many rows in all would give a verdict, if coverage stayed as it is."
)
EFFECTIVE_ROWS = (
    " Weighted or related rows tell less than their number suggests. Effective rows is how many "
    "independent rows of equal weight would tell as much; the intervals use it, and are "
    "approximate."
)
GAPS = (
    "The gap is the highest coverage of a group minus the lowest, in percentage points. The ratio "
    "is the lowest rate of misses over the highest, so 1 is parity. Chance alone makes some gap, "
    "so the groups are said to differ only if the 95% interval, in brackets, excludes a gap of 0. "
    "Groups can differ and all pass, or be alike and all fail."
)
GROUPS = (
    "Each group is judged like all rows together. The intervals are widened for the number of "
    "groups, so that for each method and level the chance of any wrong verdict is at most 5%."
)
SHARES = (
    " Here each row counts in a group by its share in it. Rows is the number of whole rows that "
    "would tell as much, and the intervals and that chance are approximate."
)
SIZES = (
    "A larger set says less. Size is the width of a range, the number of labels in a set, or the "
    "volume of a region. A group that is harder to predict needs larger sets for the same "
    "coverage. Brackets hold approximate 95% intervals; those for the size relative to all rows "
    "are widened for the number of groups."
)
CLASSES = (
    "Good coverage overall can hide a rare class that is nearly always missed. A class that fails, "
    "alone or within a group, fails the audit. Classes within groups are often small, so the audit "
    "can pass while those are unclear."
)
MISSES = (
    "The shares of cases whose true value lies below or above its range. The interval score is the "
    "width plus a penalty for how far each miss lies outside; lower is better."
)
SLICES = (
    "A search of the features on {:,} rows proposed rules for cases that are missed too often. "
    "Each was then tested on the other {:,}, and is listed only if its coverage there is shown to "
    "be below both the lowest accepted and that of the remaining rows. Slices do not enter the "
    "verdict."
)
NO_SLICE = "No slice was confirmed. A small or intricate one could still have been missed."
LOCAL = (
    "Coverage among the rows near each value. The band is a 95% interval for each point alone, so "
    "it gives no verdict."
)
FURTHER = (
    "Root MSCE is the typical (root mean square) distance of a group's coverage from the level; it "
    "is also given without the part that the noise of the sample adds."
)
BALL = (
    " Worst ball is the lowest coverage in 50 random neighbourhoods of the features. Noise puts it "
    "below the level even for perfect sets, so it serves only to compare methods."
)
SCOPE = (
    "The verdicts are about these sets, for cases drawn like these rows. They assume that the rows "
    "were used neither to train nor to calibrate the model, which the audit cannot check."
)
