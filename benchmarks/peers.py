"""The fits that `speed.py` measures us against: hand-written PyMC models, and SurPyval.

The PyMC models have our default priors, our parametrisation and our sampler settings, and use
every sufficient statistic that their likelihood has. None of this imports bayesrepair.
"""

import time

import numpy as np
import pandas as pd


def _histories(log: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """Each failure's age, unit and number within its unit; each unit's count and end."""
    ends, failures = log[log.event == "end"], log[log.event == "failure"]
    unit = pd.Index(ends.unit).get_indexer(failures.unit)
    number = failures.groupby("unit").cumcount().to_numpy()
    counts = np.bincount(unit, minlength=len(ends))
    return failures.time.to_numpy(), unit, number, counts, ends.time.to_numpy()


def _model(kind: str, log: pd.DataFrame):
    import pymc as pm
    import pytensor.tensor as pt

    ages, unit, number, counts, ends = _histories(log)
    tally, typical = np.bincount(number), ends.mean()
    with pm.Model() as model:
        extra = pm.Gamma("extra", 0.5, 0.25)  # alpha, or the frailty's variance
        shape = pm.LogNormal("shape", 0.2, 0.8)
        level = pm.Normal("level", np.log(counts.mean()), 3)

        def cumulative(age: np.ndarray):
            return pt.exp(level + shape * np.log(age / typical))

        total = len(ages) * (level + pt.log(shape)) + shape * np.log(ages / typical).sum()
        rising = (tally * pt.log1p(extra * np.arange(len(tally)))).sum()
        if kind == "gpp":
            total += rising + extra * cumulative(ages).sum()
            total -= ((1 + extra * counts) * cumulative(ends)).sum()
        elif kind == "frailty":
            total += rising - ((1 / extra + counts) * pt.log1p(extra * cumulative(ends))).sum()
        else:
            padded = np.tile(ends, (counts.max() + 1, 1))
            padded[number, unit] = ages
            failed = np.arange(len(padded))[:, None] < counts
            total += _forward(cumulative(padded), failed, extra, pm.Beta("p", 1.5, 1.5))
        pm.Potential("failures", total)
    return model


def _forward(reached, failed: np.ndarray, alpha, p):
    """The recursion over the number of harmful repairs, for all the units at once."""
    import pytensor
    import pytensor.tensor as pt

    steps, units = failed.shape

    def step(exposure, fails, law, alpha, p):
        multiplier = 1 + alpha * np.arange(steps)
        law = law * pt.exp(-exposure[:, None] * multiplier)
        hit = law * multiplier
        mended = (1 - p) * hit + p * pt.concatenate([pt.zeros((units, 1)), hit[:, :-1]], axis=1)
        law = pt.where(fails[:, None], mended, law)
        mass = law.sum(axis=1)
        return law / mass[:, None], pt.log(mass).sum()

    exposures = pt.concatenate([reached[:1], reached[1:] - reached[:-1]])
    sequences = [exposures, pt.as_tensor(failed)]
    start = pt.as_tensor(np.tile(np.eye(1, steps), (units, 1)))
    (_, terms), _ = pytensor.scan(step, sequences, [start, None], [alpha, p])
    return terms.sum()


def hand_written(kind: str, log: pd.DataFrame) -> dict[str, float]:
    import arviz
    import nutpie

    compiled = nutpie.compile_pymc_model(_model(kind, log))
    # A whole run of the scan takes too long. Its time per draw is measured in a short one.
    size = (60, 80, 2) if kind == "combined" else (1000, 500, 4)
    settings = dict(zip(("draws", "tune", "chains"), size, strict=True))
    started = time.perf_counter()
    trace = nutpie.sample(compiled, **settings, seed=1, target_accept=0.85, progress_bar=False)
    sampling = time.perf_counter() - started
    if kind == "combined":  # warm-up is left out of the scaling, which favours the peer
        steps = [int(trace[g]["n_steps"].sum()) for g in ("sample_stats", "warmup_sample_stats")]
        sampling *= steps[0] / sum(steps)
    names = [name for name in ("extra", "shape", "level", "p") if name in trace.posterior]
    sizes = arviz.ess(trace, var_names=names)
    return {
        "sampling": sampling,
        "ess": min(float(sizes[name]) for name in names),
        "shape": float(trace.posterior["shape"].median()),
    }


def surpyval(_: str, log: pd.DataFrame) -> dict[str, float]:
    """Its posterior is a grid, so it has no sample size."""
    from surpyval.recurrent import CrowAMSAA

    ended = (log.event == "end").to_numpy().astype(int)
    found = CrowAMSAA.fit_bayes(log.time.to_numpy(), log.unit.to_numpy(), ended)
    return {"shape": float(np.mean(found.param_cri("beta")))}
