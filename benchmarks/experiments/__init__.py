"""The experiments, one module per family.

The bandwidths and penalties of CC, RLCP and the paper's estimator were chosen as in the
paper: from a grid, for the lowest conditional error on seeds that no table reports.
Bandwidths are in units of `Problem.bandwidth`.
"""

from benchmarks.experiments import further_sets, groups, images, one_target, real, tables, vector

EXPERIMENTS = {
    experiment.name: experiment
    for family in (tables, further_sets, one_target, groups, vector, real, images)
    for experiment in family.EXPERIMENTS
}
