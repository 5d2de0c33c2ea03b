"""The time slice's calibrated sampler against the first release's, on synthetic problems.

Today's model also has a small-scale part, so it has more parameters, and four fields to draw for one.
"""

from pathlib import Path

import numpy as np

from benchmarks import release

SCRIPT = Path(__file__).parent / "versions" / "time_slice.py"
# Rows, columns, variables, cells with records, and draws.
PROBLEMS = {
    "798 dimensions, 45 proxy cells": (19, 21, 2, 45, 5000),
    "16,200 cells, 1,000 proxy cells": (90, 180, 1, 1000, 800),
}
SEEDS = range(1, 5)  # one chain's ESS is uncertain by a quarter


def main() -> None:
    with release.both() as versions:
        for name, (*size, draws) in PROBLEMS.items():
            print(f"{name}, the mean of {len(SEEDS)} runs of one chain of {draws:,}:")
            rates = []
            for code in versions:
                runs = [code.python(SCRIPT, *size, draws, seed).json() for seed in SEEDS]
                each = [round(min(run["ess"].values())) for run in runs]
                seconds, ess = np.mean([run["seconds"] for run in runs]), np.mean(each)
                rates.append(ess / seconds)
                print(
                    f"  {code.name}: {seconds:.1f} s of CPU, worst ESS {ess:.0f} {each}, "
                    f"{rates[-1]:.1f} a second",
                    flush=True,
                )
            print(f"  {rates[1] / rates[0]:.1f}×")


if __name__ == "__main__":
    main()
