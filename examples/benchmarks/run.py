"""Run fidsurv beside its peers, and print each ratio with its target.

    pip install ".[benchmark]"
    python examples/benchmarks/run.py [NAME ...]

Each benchmark runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import os
import subprocess
import sys

from workloads import BENCHMARKS, NEEDS_SHARED_DATA


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--here", action="store_true", help="run in this process, with no heading")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    if not arguments.here:
        print("| Work / compared with | Times | Ratio | Target | Peak MB | |\n" + "|---" * 6 + "|")
    for name in arguments.names or BENCHMARKS:
        sys.stdout.flush()
        if name in NEEDS_SHARED_DATA and "FIDSURV_REFERENCE_DIR" not in os.environ:
            print(f"| {name} | skipped: FIDSURV_REFERENCE_DIR is not set | | | | |")
        elif arguments.here:
            for row in BENCHMARKS[name]():
                print(row, flush=True)
        else:
            subprocess.run([sys.executable, __file__, "--here", name], check=True)


if __name__ == "__main__":
    main()
