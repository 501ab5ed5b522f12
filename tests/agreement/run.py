"""List the answers that disagree, over the random studies with seeds from FIRST to END - 1.

    python tests/agreement/run.py timed 0 100 --jobs 4
    python tests/agreement/run.py timed 17 18 --samples 20

An answer can be off by chance. The second form draws the rows of one study afresh, and a fault
comes back in many of them. The exit status is 1 if anything disagrees.
"""

import argparse
import itertools
import sys
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed

sys.path.insert(1, str(Path(__file__).resolve().parents[1]))

from study_kinds import KINDS, describe, verdicts_on


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int)
    parser.add_argument("--jobs", type=int, default=1, help="processes to run at once")
    parser.add_argument("--samples", type=int, default=1, help="sets of rows for each seed")
    options = parser.parse_args(arguments)
    studies = list(itertools.product(range(options.first, options.end), range(options.samples)))
    if not studies:
        parser.error("there are no studies in this range")

    calls = (delayed(verdicts_on)(options.kind, seed, sample) for seed, sample in studies)
    results = Parallel(options.jobs, return_as="generator")(calls)
    judged = Counter()
    wrong = Counter()
    for (seed, sample), verdicts in zip(studies, results, strict=True):
        complaints = [verdict for verdict in verdicts if verdict.complaint]
        judged.update(verdict.answer for verdict in verdicts)
        wrong.update(verdict.answer for verdict in complaints)
        if complaints:
            print(f"{describe(options.kind, seed)}, sample {sample}")
        for answer, complaint in complaints:
            print(f"    {answer}: {complaint}", flush=True)

    for answer in sorted(judged):
        print(f"{answer:44}{wrong[answer]:4} of {judged[answer]}")
    print(f"{wrong.total()} of {judged.total()} answers disagree, in {len(studies)} studies")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
