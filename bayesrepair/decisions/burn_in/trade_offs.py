"""A rule's two mistakes, as shares of the tested units.

An escape is a unit that passes and then misses its mission. A good unit rejected is one that
would have met it. Unlike "weak", these mean the same under every model.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair.decisions.burn_in.results import BurnIn


def by_threshold(rule: BurnIn) -> pd.DataFrame:
    """A row for each number of failures that might be the most to pass."""
    table = rule.by_count.to_dataframe().dropna()
    good, passed = table.share * table.mission_probability, table.share.cumsum()
    found = pd.DataFrame(
        {
            "passed": passed,
            "escapes": passed - good.cumsum(),
            "rejected": good.sum() - good.cumsum(),
        }
    )
    return found[(passed.shift(fill_value=0) < 0.995) & (passed > 0.005)].clip(lower=0)


def of_the_rule(rule: BurnIn) -> pd.Series:
    """The same, for the rule itself."""
    passed, tested, _ = np.nan_to_num(rule.populations.mission_probability.values)
    good = rule.pass_rate * passed
    found = {"passed": rule.pass_rate, "escapes": rule.pass_rate - good, "rejected": tested - good}
    return pd.Series(found).clip(lower=0)
