"""Random fleets come back equal from every layout, and damaged files never crash."""

import io

import numpy as np
import pandas as pd
import pytest
from reading.logs import histories, read

import bayesrepair as br

NAMES = ["007", "NA", "7", "P-1", "Pümp 3", "a,b", "x;y", "null", "1e3", "泵"]
ROUND_TRIPS, MUTATIONS = range(12), range(40)  # seeds, for each layout
DAY_ZERO = pd.Timestamp("2015-03-14")


def random_fleet(rng, late=False, whole=False):
    """Some units never fail, some end at a failure, and some failures are tied."""
    fleet = {}
    for position, name in enumerate(rng.permutation(NAMES)[: rng.integers(3, 8)]):
        size = 3 if position == 0 else rng.integers(0, 5)
        steps = rng.integers(1, 3000, size + 2) / (1 if whole else 4)
        steps[0] *= late and rng.random() < 0.5
        steps[2:] *= (rng.random(size) < 0.85) | (position == 0)
        entry, *failures, end = steps.cumsum().tolist()
        fleet[str(name)] = (entry, failures, end)
    return fleet


def events(fleet, failure="failure", end="end"):
    rows = [
        (unit, time, code, entry)
        for unit, (entry, failures, last) in fleet.items()
        for time, code in [*((age, failure) for age in failures), (last, end)]
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "event", "entry"])


def coded(failure, end, names):
    return lambda fleet: (events(fleet, failure, end).iloc[:, :3].set_axis(names, axis=1), {})


def with_start_rows(fleet):
    starts = pd.DataFrame(
        [(u, h[0], "S") for u, h in fleet.items()], columns=["unit", "time", "event"]
    )
    return pd.concat([starts, events(fleet, "F", "E").iloc[:, :3]]), {}


def counted(fleet):
    rows = events(fleet).groupby(["unit", "time", "event"]).size().reset_index(name="count")
    return rows.assign(count=rows["count"] * (rows["event"] == "failure")), {}


def intervals(fleet):
    rows = []
    for unit, (start, failures, end) in fleet.items():
        for stop in failures:
            middle = (start + stop) / 2
            rows += [(unit, start, middle, 0), (unit, middle, stop, 1)]
            start = stop
        rows += [(unit, start, end, 0)] * (end > start)
    return pd.DataFrame(rows, columns=["id", "tstart", "tstop", "status"]), {}


def gaps(fleet):
    rows = events(fleet)
    gap = rows.groupby("unit")["time"].diff().fillna(rows["time"])
    return rows[["unit", "event"]].assign(interarrival=gap), {}


def wide(fleet):
    columns = {unit: pd.Series([*failures, end]) for unit, (_, failures, end) in fleet.items()}
    return pd.DataFrame(columns), {"wide": True, "header_row": 1, "gaps": False, "end": "last-row"}


def dated(fleet, register=False):
    as_of = DAY_ZERO + pd.Timedelta(days=4000)
    installed = {unit: as_of - pd.Timedelta(days=end) for unit, (_, _, end) in fleet.items()}
    rows = [
        (unit, installed[unit], installed[unit] + pd.to_timedelta(age, unit="D"))
        for unit, (_, failures, _) in fleet.items()
        for age in failures or ([] if register else [np.nan])
    ]
    log = pd.DataFrame(rows, columns=["Asset", "In service", "Failure date"])
    if not register:
        return log, {"as_of": as_of}
    assets = pd.DataFrame(installed.items(), columns=["Asset", "Installed"])
    return log.drop(columns="In service"), {"as_of": as_of, "register": assets}


LAYOUTS = {
    "tidy": lambda fleet: (events(fleet), {}),
    "words": coded("Replacement", "Suspended", ["Serial", "Age", "Status"]),
    "R": coded(1, 0, ["id", "time", "status"]),
    "SurPyval": coded(0, 1, ["i", "x", "c"]),
    "JMP": coded(2.5, 0, ["System ID", "Age", "Cost"]),
    "start rows": with_start_rows,
    "counts": counted,
    "intervals": intervals,
    "gaps": gaps,
    "wide": wide,
    "dated": dated,
    "register": lambda fleet: dated(fleet, register=True),
}


def case(layout, rng):
    late, whole = layout in ("tidy", "start rows", "intervals"), layout in ("dated", "register")
    fleet = random_fleet(rng, late, whole)
    frame, options = LAYOUTS[layout](fleet)
    if layout not in ("gaps", "wide"):
        frame = frame.iloc[rng.permutation(len(frame))]
    return fleet, frame, options


def written(frame, form):
    if form == "frame":
        return frame
    data = io.BytesIO()
    if form == "xlsx":
        frame.to_excel(data, index=False)
    elif form == "parquet":
        frame.to_parquet(data)
    else:
        styles = {
            "csv": {},
            "european": {
                "sep": ";",
                "decimal": ",",
                "encoding": "utf-8-sig",
                "date_format": "%d %b %Y",
            },
            "unicode": {"sep": "\t", "encoding": "utf-16", "lineterminator": "\r\n"},
        }
        frame.to_csv(data, index=False, **styles[form])
    return data.getvalue()


FORMS = ["frame", "csv", "european", "unicode", "xlsx", "parquet"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_fleets_read_back_equal(layout):
    for seed in ROUND_TRIPS:
        fleet, frame, options = case(layout, np.random.default_rng(seed))
        assert histories(read(written(frame, FORMS[seed % 6]), **options)) == fleet, seed


def test_random_lists_and_renewals_read_back_equal():
    for seed in range(10):
        fleet = random_fleet(np.random.default_rng(seed))
        lists = {unit: failures for unit, (_, failures, _) in fleet.items()}
        assert histories(read(lists, end=[end for _, _, end in fleet.values()])) == fleet
        rows = events(fleet)
        renewals = rows[rows["event"] == "end"].assign(event="renewal", time=lambda f: f.time / 2)
        renewed = read(pd.concat([rows, renewals]))
        assert histories(renewed) == fleet
        assert renewed.internal.renewals.tolist() == [end / 2 for _, _, end in fleet.values()]
        assert read(written(renewed.to_frame(), "csv")).internal.same_histories(renewed.internal)


JUNK = [
    *(
        b"",
        b",",
        b";",
        b"\t",
        b"\n",
        b'"',
        b"-",
        b"+",
        b".",
        b" ",
        b"0",
        b"1",
        b"-1",
        b"NaN",
        b"\0",
    ),
    *(b"1e999", b"1e308", b"9" * 30, b"\xff", b"end", b"S", b"renewal", b"time", b"unit", b"count"),
    *(b"2024-02-30", b"01/02/03", b"12:00", b"Total", "²٣".encode()),
]


def mutated(data, rng):
    for _ in range(rng.integers(1, 4)):
        how = rng.integers(5)
        mark = [b"", b"", b",", b"\n", b"\n"][how]
        parts = data.split(mark) if mark else [data[i : i + 1] for i in range(len(data))] or [b""]
        at = rng.integers(len(parts))
        if how == 0:
            parts = parts[: at + 1] if rng.random() < 0.3 else parts[:at] + parts[at + 5 :]
        elif how == 4:
            parts.insert(rng.integers(len(parts)), parts[at])
        else:
            parts[at] = JUNK[rng.integers(len(JUNK))]
        data = mark.join(parts)
    return data


@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.parametrize("layout", LAYOUTS)
def test_mutated_files_give_a_sound_fleet_or_our_error(layout):
    for seed in MUTATIONS:
        rng = np.random.default_rng(seed)
        _, frame, options = case(layout, rng)
        form = FORMS[1 + seed // 2 % 5] if seed % 2 else "csv"
        data = mutated(written(frame, form), rng)
        try:
            fleet = read(data, skip_bad_rows=bool(rng.integers(2)), **options)
        except br.BayesRepairError:
            continue
        assert len(set(fleet.units)) == fleet.n_units > 0, seed
        for entry, failures, end in histories(fleet).values():
            assert np.all(np.diff([0, entry, *failures, end]) >= 0), seed
            assert np.isfinite(end), seed


def test_the_quick_sort_agrees_with_lexsort():
    from bayesrepair.fleet.segments import sorting

    rng = np.random.default_rng(0)
    owner = rng.integers(0, 50, 5000)
    values = rng.choice([0, 1e-20, 2e-20, 1, 1 + 1e-15, 1e9], 5000)
    assert np.array_equal(sorting(owner, values), np.lexsort((values, owner)))
