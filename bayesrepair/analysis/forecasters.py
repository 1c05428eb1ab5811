"""Models that `analyze` tries in its replays, and samples only if they earn a weight there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair.checks import plug_in
from bayesrepair.fleet.hindsight import usable_columns
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.model.baselines import Constant, PowerLaw
from bayesrepair.model.frailties import GammaFrailty
from bayesrepair.model.model import Model
from bayesrepair.model.repairs.minimal import Minimal
from bayesrepair.model.terms.covariates import Covariates, numeric_term

WITH_COVARIATES = " + covariates"  # how the name ends of the model whose covariates are picked
_MOST_TERMS = 4  # more would slow importance sampling, and the frailty takes up the rest
_RAREST = 0.02  # the share of the units that a category needs
_FEWEST_UNITS = 10
_FALSE_ALARM = 0.1  # the chance that a log's columns offer a covariate, when none matters


def forecasters(
    records: Records, covariates: Covariates, columns: Sequence[str]
) -> dict[str, Model]:
    """By name. A power law extends its trend for ever, so a constant rate is tried beside it.

    `covariates` are the user's, and `columns` those of the log that may be tried unasked.
    """
    frailty, suffix = (GammaFrailty(), " + gamma frailty") if records.n_units > 1 else (None, "")
    found = {f"Minimal + constant{suffix}": Model(Minimal(), Constant(), frailty, covariates)}
    if terms := promising_covariates(records, columns):
        model = Model(Minimal(), PowerLaw() if records.ages_known else Constant(), frailty, terms)
        found[f"Minimal{suffix}{WITH_COVARIATES}"] = model
    return found


def _terms(records: Records, columns: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Each term that these columns offer, with its values."""
    for name, column in records.covariates[list(columns)].items():
        if column.nunique() < 2:
            continue
        if not pd.api.types.is_numeric_dtype(column):
            sizes = column.value_counts()
            common = sizes.index[sizes >= max(_FEWEST_UNITS / 2, _RAREST * records.n_units)]
            for level in common[-1:] if len(sizes) == 2 == len(common) else common:
                yield f"{name}={label_of(level)}", (column == level).to_numpy(float)
        elif np.isfinite(values := column.astype(float)).all():
            term = numeric_term(str(name), values)
            yield term, (values if term == name else np.log(values)).to_numpy()


def promising_covariates(records: Records, columns: Sequence[str] | None = None) -> list[str]:
    """The terms of these or all usable columns that go with the counts, the clearest first.

    Each gets a score test against a power law, with the variance of a gamma frailty, given the
    terms that were taken before it.
    """
    if records.n_units < _FEWEST_UNITS or records.n_failures < 2 * _FEWEST_UNITS:
        return []
    columns = usable_columns(records) if columns is None else columns
    if not (waiting := dict(_terms(records, columns))):
        return []
    mean = plug_in.expected_so_far(plug_in.power_law(records), records) + 1e-12
    excess = records.counts - mean
    variance = mean * (1 + mean * max(np.sum(excess**2 - mean) / np.sum(mean**2), 0.0))
    root = mean / np.sqrt(variance)
    residual, taken = excess / np.sqrt(variance), root[:, None]
    terms: list[str] = []
    least = _FALSE_ALARM / len(waiting)

    def explained(design: np.ndarray) -> float:
        return float(np.sum((design @ np.linalg.lstsq(design, residual)[0]) ** 2))

    while waiting and len(terms) < _MOST_TERMS:
        designs = {
            name: np.column_stack([taken, root * (x - x.mean()) / x.std()])
            for name, x in waiting.items()
        }
        best = max(designs, key=lambda name: explained(designs[name]))
        if special.chdtrc(1, max(explained(designs[best]) - explained(taken), 0.0)) > least:
            break
        taken, _ = designs[best], waiting.pop(best)
        terms.append(best)
    return terms
