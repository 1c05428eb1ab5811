"""A user's names, where they become those of PyMC's variables or go into a netCDF file."""

import numpy as np
import pytest
from support import fit_of, fleet_of

import bayesrepair as br
from bayesrepair._compat import inference_data, library
from bayesrepair.inference.samples import over_chains

COLUMNS = {"Flow (m3/h)": [1.0, 2.0, 4.0], "Flow (m3_h)": [3.0, 1.0, 2.0], "on:": ["A", "A", "n/a"]}
FLEET = fleet_of(([1], 5), ([2, 3], 5), ([], 5), covariates=COLUMNS)
MODEL = br.Model(br.Minimal(), br.Constant(0.1), covariates=list(COLUMNS))


@pytest.mark.parametrize(("name", "prefix"), [("pumps", "pumps"), ("north/south", "north_south")])
def test_observe_takes_a_slash_and_the_trace_keeps_the_users_names(name, prefix):
    with library("pymc").Model() as graph:
        br.observe(name, MODEL, FLEET)
    names = [variable.name for variable in graph.free_RVs]
    terms = "Flow (m3_h)]__standard", "Flow (m3_h)]_standard", "on:=n_a]"
    assert names == [f"{prefix}_coef[{term}" for term in terms]
    draws = {x: (("chain", "draw"), np.full((2, 4), i - 1.0)) for i, x in enumerate(names)}
    trace = inference_data({"posterior": over_chains((2, 4)).assign(draws)})
    coef = br.from_trace(trace, name, model=graph).posterior["coef"].mean(["chain", "draw"])
    signs = np.sign(coef.to_series()).to_dict()
    assert signs == {"Flow (m3/h)": -1, "Flow (m3_h)": 0, "on:=n/a": 1}


def test_a_fit_with_such_names_is_saved_and_goes_to_arviz(tmp_path):
    terms = "Flow (m3/h)", "Flow (m3_h)", "on:=n/a"
    fit = fit_of(FLEET, MODEL, {f"coef[{term}]": np.linspace(0, 0.1, 8) for term in terms})
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").posterior.equals(fit.posterior)
    assert tuple(fit.idata.posterior["covariate"].values) == terms
