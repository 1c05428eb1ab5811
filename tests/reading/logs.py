"""Small logs written in one line, with | between rows."""

import io

import pytest

import bayesrepair as br
from bayesrepair.reading import read_quietly


def file(text):
    return io.StringIO(text.replace("|", "\n"))


def read(source, **options):
    if isinstance(source, str | bytes):
        source = file(source) if isinstance(source, str) else io.BytesIO(source)
    return read_quietly(source, **options)


def refusal(source, **options):
    with pytest.raises(br.BayesRepairError) as caught:
        read(source, **options)
    return str(caught.value)


def histories(fleet):
    """Each unit's entry, failure ages and end."""
    ages = [
        fleet.internal.ages[a:b].tolist()
        for a, b in zip(fleet.internal.offsets, fleet.internal.offsets[1:], strict=False)
    ]
    return dict(
        zip(
            fleet.units,
            zip(fleet.internal.entry, ages, fleet.internal.end, strict=True),
            strict=True,
        )
    )
