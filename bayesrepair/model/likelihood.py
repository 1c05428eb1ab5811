"""The likelihood of a fleet: a repair's evidence, with all that is hidden summed out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from bayesrepair._errors import BayesRepairError, warn
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import IMPOSSIBLE, Array
from bayesrepair.model.evidence import Data, Evidence
from bayesrepair.model.frailties import Class
from bayesrepair.model.gaps import gaps_of, size_of
from bayesrepair.model.model import Model
from bayesrepair.model.priors import Prior

if TYPE_CHECKING:
    import xarray as xr

FINEST = 32  # the largest `refine`
_MOST_VALUES = 4e7  # in one array, which bounds how far a large fleet is refined


def initial_ages(prior: Prior, refine: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes for an unknown initial age, evenly spaced in normal scores, and their log masses."""
    from scipy.special import ndtr

    scores = np.linspace(-6.0, 6.0, 32 * refine + 1)
    ages = np.where(scores < 0, prior._law.ppf(ndtr(scores)), prior._law.isf(ndtr(-scores)))
    return ages, -0.5 * scores**2 - np.log(np.exp(-0.5 * scores**2).sum())


def prepare(model: Model, fleet: Fleet, refine: int = 1) -> Data:
    """All that the likelihood takes from the fleet. `refine` multiplies the nodes of each integral.

    It depends on which parameters are known, and not on the values of those that are sampled.
    """
    data: Data = {"fleet_size": size_of(fleet.units), "fineness": np.array(min(refine, 2.0))}
    design = model.covariates._design(fleet)
    if isinstance(model.initial_age, Prior):
        ages, log_mass = initial_ages(model.initial_age, refine)
        unit = np.repeat(np.arange(fleet.n_units), len(ages))
        data |= {"row_unit": unit, "row_log_prior": np.tile(log_mass, fleet.n_units)}
        data["row_initial_age"] = np.tile(ages, fleet.n_units)
        fleet = fleet._take(unit)._older(data["row_initial_age"])
    elif shift := model._typical_initial_age():
        fleet = fleet._older(shift)
    data |= gaps_of(fleet)
    data["steady"] = model._is_steady()
    data["same_nodes"] = not design and not any(c.frailty._CONTINUOUS for c in model._classes())
    data |= model.repair._prepare(fleet, data, refine)
    data["ladder"] = np.arange(fleet._counts.max(initial=1) + 1.0)
    data["ladder_offsets"] = np.array([0, len(data["ladder"])])
    rows = data.get("row_unit", slice(None))
    return data | {f"x{i}": values[rows] for i, values in enumerate(design)}


def log_ratio(model: Model, data: Data) -> Array:
    """x·coef for each row."""
    return sum(coef * data[f"x{i}"] for i, coef in enumerate(model.covariates.coef))


def evidence_by_class(model: Model, data: Data) -> Iterator[tuple[Class, Evidence]]:
    found: dict[int, Evidence] = {}  # classes that share a baseline share its evidence
    for group in model._classes():
        if id(group.baseline) not in found:
            read = model.repair._steady if data["steady"] else model.repair._evidence
            evidence = read(data, group.baseline)
            found[id(group.baseline)] = (
                evidence.times(log_ratio(model, data)) if model.covariates else evidence
            )
        yield group, found[id(group.baseline)]


def by_row(model: Model, data: Data) -> Array:
    terms = (
        xp.log(group.weight) + group.frailty._log_marginal(evidence, data)
        for group, evidence in evidence_by_class(model, data)
    )
    return reduce(xp.logaddexp, terms)


def by_unit(model: Model, data: Data) -> Array:
    """Each unit's log-likelihood, where no parameter is summed out across the fleet."""
    rows = by_row(model, data)
    if "row_log_prior" not in data:
        return rows
    return xp.logsumexp_by(rows + data["row_log_prior"], data["row_unit"], data["fleet_size"])


def total(model: Model, data: Data) -> Array:
    if model.repair._summed_out():
        return xp.logsumexp(model.repair._pool(by_row(model, data), data))
    return (by_unit(model, data) * data.get("copies", 1.0)).sum()


def evaluate(model: Model, data: Data) -> np.ndarray:
    """`by_unit` for a known model, with -inf for a history that it cannot produce."""
    with np.errstate(all="ignore"):
        values = by_unit(model, data)
    return np.where(values > IMPOSSIBLE / 2, values, -np.inf)


def integrates(model: Model, data: Data) -> bool:
    """Whether the likelihood holds an integral whose error is not known in advance."""
    late = data["late"] or data["steady"]
    return late and (
        isinstance(model.initial_age, Prior)
        or model.repair._RESETS_AGE
        or any(group.frailty._CONTINUOUS for group in model._classes())
    )


def prepare_accurately(model: Model, fleet: Fleet, tolerance: float = 1e-6) -> Data:
    """`prepare` for a known model, refined until a sample of its units no longer changes."""
    data = prepare(model, fleet)
    if not integrates(model, data):
        return data
    nodes = 100 if any(group.frailty._CONTINUOUS for group in model._classes()) else 1
    size = nodes * max(np.size(value) for value in data.values())
    spread = np.argsort(fleet._counts + fleet._entry / (1 + fleet._entry.max()))
    sample = fleet._take(np.unique(spread[np.linspace(0, len(spread) - 1, 8).astype(int)]))
    refine, values = 1, evaluate(model, prepare(model, sample))
    while True:
        finer = evaluate(model, prepare(model, sample, 2 * refine))
        error = float(np.abs(np.where(finer == values, 0.0, finer - values)).max())
        if error < tolerance or refine == FINEST or 2 * refine * size > _MOST_VALUES:
            break
        refine, values = 2 * refine, finer
    if not error < max(1e-3, tolerance):
        warn(
            f"The sum over what happened before the records began is accurate only to about "
            f"{error:.1g} in each unit's log-likelihood. Use fewer units at a time; for perfect "
            "repair that began many lifetimes ago, use initial_age=math.inf."
        )
    return data if refine == 1 else prepare(model, fleet, refine)


def require_fleet(fleet: object) -> Fleet:
    if not isinstance(fleet, Fleet):
        raise BayesRepairError(
            f"Expected a Fleet, not {type(fleet).__name__}. Make one with bayesrepair.read()."
        )
    return fleet


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise BayesRepairError(
            f"Expected a Model, such as Model(Minimal()), not {type(model).__name__}."
        )
    return model


def data_notes(model: Model, fleet: Fleet, data: Data) -> list[str]:
    """What the likelihood does with this fleet that its user might not expect."""
    notes = []
    origin = data["start"][data["failure"]] if model.repair._RESETS_AGE else 0.0
    if zeros := int(np.sum(data["failure_age"] == origin)):
        notes.append(
            f"{zeros} failure(s) came no time after a new start or a repair that may reset the "
            "age. Where the rate there is zero or infinite, each is scored as a failure within "
            f"{fleet._resolution:g}, the step in which ages were recorded."
        )
    if fleet._repairs.any() and not model.repair._READS_TYPES:
        notes.append(f"{model._repair_name()} repair does not use the recorded repair types.")
    return notes


def log_likelihood(model: Model, fleet: Fleet) -> xr.DataArray:
    """The full log density of each unit's history under a known model, in the data's time unit.

    >>> import bayesrepair as br
    >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=1.399579, scale=553.643021))
    >>> round(float(br.log_likelihood(known, br.dataset("valve_seats")).sum()), 6)
    -346.490299
    """
    import xarray as xr

    require_model(model)._require_known("log_likelihood")
    data = prepare_accurately(model, require_fleet(fleet), 1e-7)
    return xr.DataArray(
        evaluate(model, data),
        coords={"unit": fleet.units},
        name="log_likelihood",
        attrs={"notes": " ".join(data_notes(model, fleet, data))},
    )
