"""On random studies, every answer agrees with a plain estimator's, or with the truth."""

import pytest
from study_kinds import KINDS, describe, traits_of, verdicts_on


def seeds_with(kind, end, **traits):
    return [seed for seed in range(end) if traits.items() <= traits_of(kind, seed).items()]


# A regression after narrow entry can take a minute to calibrate.
COSTLY_LIVES = set(seeds_with("life", 21, entry="narrow")) - set(seeds_with("life", 21, terms=0))
# The first seeds, as many as the time allows. They are never chosen by whether they pass.
SEEDS = {
    "timed": range(12),
    "visited": range(4),
    "life": [seed for seed in range(21) if seed not in COSTLY_LIVES],
    "status": range(3),
    "counted": [seeds_with("counted", 20, counts=law)[0] for law in ("binomial", "poisson")],
}
STUDIES = [(kind, seed) for kind in KINDS for seed in SEEDS[kind]]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), STUDIES)
def test_every_answer_agrees(kind, seed):
    verdicts = verdicts_on(kind, seed)
    complaints = [f"{answer}: {complaint}" for answer, complaint in verdicts if complaint]
    assert not complaints, "\n".join([describe(kind, seed), *complaints])
    assert verdicts, "No answer had enough events to be judged."
