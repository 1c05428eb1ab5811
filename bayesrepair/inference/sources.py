"""What a user may give as the source of an answer."""

from __future__ import annotations

from typing import TypeAlias

from bayesrepair._errors import BayesRepairError, warn
from bayesrepair._notes import Severity
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.model.model import Model, require_known

SourceLike: TypeAlias = Fit | Model | Source


def as_source(given: SourceLike, purpose: str) -> Source:
    """Its draws. It warns of whatever anyone who takes an answer from a fit must be told."""
    if isinstance(given, Source):
        return given
    if isinstance(given, Model):
        require_known(given, purpose)
        return Source.single(given, {})
    if not isinstance(given, Fit):
        raise BayesRepairError(
            f"{purpose} needs a Fit or a Model, not {type(given).__name__}. For a saved fit, "
            "call load() first."
        )
    for doubt in given.internal.doubts:
        if doubt.severity == Severity.SERIOUS:
            warn(doubt)
    if not given.diagnostics.passed:
        warn("This fit failed the sampler's checks, so answers from it are rough.")
    return draws_of(given)
