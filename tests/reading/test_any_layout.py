"""Simulated fleets in many layouts and languages: the reader gives the right one, or asks."""

import io
import string
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from reading.logs import histories
from support import slow_except

from bayesrepair.reading.apply.fleet import fleet_records
from bayesrepair.reading.apply.steps import applied
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.opening.sources import Opener
from bayesrepair.reading.questions import Unanswered, with_answer
from bayesrepair.reading.steps import reading_of

SEEDS = 6  # for each layout and language
START, LENGTH = pd.Timestamp("2021-01-01"), 900
ROLES = "unit date age event installed year month day cost cause reported job failure end pm"
LANGUAGES = {
    "English": "Asset|Failure date|Age|Type|Installed|Year|Month|Day|Cost|Cause|Reported on"
    "|Work order|Failure|End|Preventive",
    "Spanish": "Equipo|Fecha|Edad|Tipo|Fecha de instalación|Año|Mes|Día|Costo|Causa"
    "|Fecha de cierre|Orden|Falla|Fin|Preventivo",
    "Portuguese": "Máquina|Data da falha|Idade|Tipo|Data de instalação|Ano|Mês|Dia|Custo|Causa"
    "|Data de fechamento|OS|Falha|Fim|Preventiva",
    "French": "Équipement|Date de panne|Âge|Nature|Mise en service|Année|Mois|Jour|Coût|Cause"
    "|Date de saisie|Bon|Panne|Fin|Préventif",
    "German": "Anlage|Datum|Alter|Art|Inbetriebnahme|Jahr|Monat|Tag|Kosten|Ursache|Meldedatum"
    "|Auftrag|Störung|Ende|Wartung",
    "Finnish": "Laite|Vikapäivä|Ikä|Laji|Asennettu|Vuosi|Kuukausi|Päivä|Hinta|Syy|Kirjattu|Työ"
    "|Vika|Loppu|Huolto",
    "none": None,
}
LAYOUTS = ("dates", "three columns", "register", "planned work", "ages", "gaps")


class Case(NamedTuple):
    source: bytes
    given: dict  # as its user would start
    truth: dict  # the option that answers any question truly, by its name
    extras: list  # the columns that do not matter
    histories: dict


def names_in(language, rng):
    letters = list(string.ascii_uppercase)
    made_up = ["Q" + "".join(rng.choice(letters, 5)) for _ in ROLES.split()]
    words = made_up if LANGUAGES[language] is None else LANGUAGES[language].split("|")
    return dict(zip(ROLES.split(), words, strict=True))


def misleading(table, days, name, rng):
    """Extra columns, some under a name that the reader knows."""
    size = len(table)
    extras = {
        name["cost"]: rng.lognormal(5, 1, size).round(2),
        name["cause"]: rng.choice(["seal", "belt", "motor"], size),
        name["job"]: [f"W{1000 + i}" for i in range(size)],
        "ID": np.arange(size) + 1,
        "Unit": rng.choice(["hours", "min"], size),
        "Hours": rng.integers(1, 40, size) / 4,
        "Zxc": rng.choice(["K11", "K12", "K13"], size),
    }
    if days is None:
        del extras["Hours"]
    else:
        extras[name["reported"]] = (days + pd.to_timedelta(rng.integers(1, 20, size), "D")).date
    return {x: extras[x] for x in rng.choice(list(extras), rng.integers(0, 4), replace=False)}


def case(layout, language, rng):
    name, size = names_in(language, rng), rng.integers(4, 9)
    units = [f"{rng.choice(['P-', 'TK', '40'])}{10 + i}" for i in range(size)]
    born = rng.integers(0, 200, size) * (layout != "three columns")
    ages = [np.sort(rng.choice(np.arange(1, LENGTH - b), rng.integers(5, 12), False)) for b in born]
    true = {u: (0, x.tolist(), LENGTH - b) for u, x, b in zip(units, ages, born, strict=True)}
    owner, age = np.repeat(np.arange(size), list(map(len, ages))), np.concatenate(ages)
    table = pd.DataFrame({name["unit"]: np.take(units, owner)})
    truth, given, days = {"unit": name["unit"], "wide": False, "count": "none"}, {}, None
    if layout in ("ages", "gaps"):
        ends = pd.DataFrame({name["unit"]: units, "at": LENGTH - born, name["event"]: name["end"]})
        table = pd.concat([table.assign(at=age, **{name["event"]: name["failure"]}), ends])
        table = table.sort_values([name["unit"], "at"], ignore_index=True)
        steps = table.groupby(name["unit"])["at"].diff().fillna(table["at"])
        column = name["age"] if layout == "ages" else "Qwe"
        table[column] = steps.astype(int) if layout == "gaps" else table["at"]
        table = table.drop(columns="at")
        truth |= {"time": column, "gaps": layout == "gaps", "event": name["event"]}
        truth["codes"] = {name["failure"]: "failure", name["end"]: "end"}
    else:
        days, installed = (START + pd.to_timedelta(x, "D") for x in (born[owner] + age, born))
        truth |= {"as_of": str((START + pd.Timedelta(days=LENGTH)).date()), "event": "none"}
        truth |= {"time": name["date"], "in_service": name["installed"], "date_order": "dmy"}
        if layout == "three columns":
            parts = {name["year"]: days.year, name["month"]: days.month, name["day"]: days.day}
            table = table.assign(**parts)
            truth |= {"time": " + ".join(parts), "in_service": str(START.date())}
        else:
            table[name["date"]] = days.strftime(
                str(rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y"]))
            )
        if layout == "register":
            given["register"] = pd.DataFrame({name["unit"]: units, name["installed"]: installed})
        elif layout != "three columns":
            table[name["installed"]] = installed[owner].date
        if layout == "planned work":
            planned = rng.random(len(table)) < 0.3
            table[name["event"]] = np.where(planned, name["pm"], name["failure"])
            true = {
                u: (0, age[(owner == i) & ~planned].tolist(), true[u][2])
                for i, u in enumerate(units)
            }
            truth["where"] = [f"{name['event']}={name['failure']}"]
    extras = misleading(table, days, name, rng)
    table = table.assign(**extras)
    if layout != "three columns":
        table = table[rng.permutation(table.columns)]
    text = table.to_csv(index=False, sep=str(rng.choice([",", ";", "\t"])))
    return Case(text.encode(), given, truth, list(extras), true)


def true_answers(questions, made):
    """What a user who knows the log says to these, and nothing that was not asked."""
    answers = {}
    for question in questions:
        offered = {name for way in question.choices for name in way.options}
        spare = [x for x in made.extras if f"'{x}'" in question.evidence]
        about_own = any(
            f"'{x.partition('=')[0]}'" in question.evidence for x in made.truth.get("where", ())
        )
        answer = {name: made.truth[name] for name in offered & made.truth.keys() if name != "where"}
        if "ignore" in offered:
            answer["ignore"] = spare
        if about_own and offered & {"where", "codes"}:
            answer["where"] = made.truth["where"]
        answers = with_answer(answers, answer)
    return answers


@pytest.mark.parametrize("language", slow_except(LANGUAGES, "German", "none"))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_gives_the_right_fleet_or_asks_and_two_rounds_are_enough(layout, language):
    for seed in range(SEEDS):
        made = case(layout, language, np.random.default_rng([seed, len(layout), len(language)]))
        options, rounds = made.given, 0
        while True:
            try:
                reading = reading_of(io.BytesIO(made.source), options)
            except Unanswered as stop:
                questions = stop.questions
            else:
                if histories(reading.fleet) == made.histories:
                    break
                questions = reading.doubts
            rounds += 1
            about = seed, options.keys(), list(map(str, questions)), made.source[:300]
            assert questions, f"It is wrong in silence: {about}"
            assert rounds <= 2, about
            options = with_answer(options, true_answers(questions, made))
        # Apply alone, from the layout that was detected, gives that fleet too.
        cells = Opener().cells(io.BytesIO(made.source), Layout.of(options), Findings())
        with np.errstate(all="ignore"):
            records = fleet_records(applied(cells, reading.layout, Findings()), None)
        assert records.same_histories(reading.fleet.internal)
