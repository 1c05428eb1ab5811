"""Real records: when to replace diesel engines' valve seats, and a warning from USS Halfbeak."""

import warnings

import pandas as pd
from matplotlib.figure import Figure
from study import Study, show

import bayesrepair as br

COSTS = {"replacement_cost": 5, "repair_cost": 1}


def fit_all(fleet, models):
    return {name: br.fit(fleet, model, seed=1, progress=False) for name, model in models.items()}


def advice(fits, costs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesRepairWarning)  # each answer says so itself
        plans = {name: br.replacement(fit, **costs) for name, fit in fits.items()}
    columns = ("age", "age_lower", "age_upper", "beyond_data", "mean_is_stable")
    rows = {name: {key: getattr(plan, key) for key in columns} for name, plan in plans.items()}
    return plans, pd.DataFrame.from_dict(rows, orient="index").round()


def valve_seats(study):
    models = {
        "minimal": br.Model(br.Minimal()),
        "frailty": br.Model(br.Minimal(), frailty=br.GammaFrailty()),
        "gpp": br.Model(br.GPP()),
    }
    if study.small:
        del models["frailty"]
    fits = fit_all(br.dataset("valve_seats"), models)
    show("Valve seats: which model?", br.compare(fits))
    plans, table = advice(fits, COSTS)
    stocks = {name: br.spares(fit, horizon=365) for name, fit in fits.items()}
    show("Valve seats: advice", table.assign(spares=[each.stock for each in stocks.values()]))
    show("Valve seats: replacement under minimal repair", plans["minimal"])
    study.save(br.plot.mcf(fits["minimal"]), "seats_record")
    study.save(br.plot.replacement(plans["minimal"]), "seats_minimal")
    study.save(br.plot.replacement(plans["gpp"]), "seats_gpp")
    return plans


def halfbeak(study):
    models = {"minimal, power law": br.Model(br.Minimal()), "GPP, power law": br.Model(br.GPP())}
    if not study.small:
        models["minimal, piecewise"] = br.Model(br.Minimal(), br.Piecewise())
        models["GPP, piecewise"] = br.Model(br.GPP(), br.Piecewise())
    fits = fit_all(br.dataset("halfbeak"), models)
    table = advice(fits, {"replacement_cost": 20, "repair_cost": 1})[1]
    for name, fit in fits.items():
        flags = [found.name for found in br.check(fit).findings if found.status == "flagged"]
        table.loc[name, "flagged"] = ", ".join(flags)
        table.loc[name, "next_2000_h"] = br.forecast(fit, 2000).total_median
        if "alpha" in fit.posterior:
            show(f"Halfbeak: {name}", fit.summary().loc[["alpha"], ["median", "lower", "upper"]])
    show("Halfbeak: which model?", br.compare(fits))
    show("Halfbeak: advice", table.to_string())
    figure = Figure(figsize=(9.6, 3.6), layout="constrained")
    for ax, name in zip(figure.subplots(1, 2), list(fits)[:: 2 - study.small], strict=True):
        br.plot.mcf(fits[name], ax=ax)
        ax.set_title(name, loc="right", fontsize=10, y=0.02)
    study.save(figure, "halfbeak")
    return table


def main(arguments=None):
    study = Study(__doc__, arguments)
    return valve_seats(study), halfbeak(study)


if __name__ == "__main__":
    main()
