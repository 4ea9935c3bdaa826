"""A Metric."""

import numpy as np

from softbit import Image, Metric, Outcome, Samples, Score, Symbols


class MeanAbsoluteError(Metric):
    """The mean absolute error."""

    name = "mae"
    label = "Mean absolute error"
    takes = (Image, Samples, Symbols)
    higher_is_better = False

    def measure(self, outcome: Outcome) -> Score:
        errors = np.abs(outcome.estimate.rows.astype(np.float64) - outcome.original.rows)
        return Score.of(errors.sum(axis=1), outcome.original.size)
