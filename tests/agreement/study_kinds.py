"""The kinds of study, and the verdict on every answer to one of them."""

import warnings
from typing import NamedTuple

import counted_checks
import life_checks
import numpy as np
import random_studies
import status_checks
import timed_checks
import visited_checks


class Kind(NamedTuple):
    """A check takes a study, and yields a name and a complaint for each answer that it judges."""

    traits: dict
    study: type
    checks: tuple


class Verdict(NamedTuple):
    answer: str
    complaint: str


# A kind's place is part of its seeds, so a new one goes last.
KINDS = {
    "timed": Kind(random_studies.TIMED_TRAITS, timed_checks.TimedStudy, timed_checks.CHECKS),
    "visited": Kind(
        random_studies.VISITED_TRAITS, visited_checks.VisitedStudy, visited_checks.CHECKS
    ),
    "life": Kind(random_studies.LIFE_TRAITS, life_checks.LifeStudy, life_checks.CHECKS),
    "status": Kind(random_studies.STATUS_TRAITS, status_checks.StatusStudy, status_checks.CHECKS),
    "counted": Kind(
        random_studies.COUNTED_TRAITS, counted_checks.CountedStudy, counted_checks.CHECKS
    ),
}


def traits_of(kind, seed):
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    return random_studies.draw_traits(KINDS[kind].traits, rng)


def verdicts_on(kind, seed, sample=0):
    """Each `sample` has the seed's traits and other rows. A warning excuses no wrong answer."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed, 1 + sample])
    study = KINDS[kind].study(traits_of(kind, seed), rng)
    verdicts = []
    for check in KINDS[kind].checks:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                for answer, complaint in check(study):
                    if complaint and caught:
                        complaint += f" (after the warning: {caught[-1].message})"
                    verdicts.append(Verdict(answer, complaint))
            except Exception as error:
                verdicts.append(Verdict(f"{check.__name__} raises", repr(error)))
    return verdicts


def describe(kind, seed):
    traits = ", ".join(f"{trait}: {value}" for trait, value in traits_of(kind, seed).items())
    return f"{kind} {seed} ({traits})"
