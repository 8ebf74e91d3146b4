"""kermack beside its peers, on the same work, through the public API. Prints Markdown tables.

make benchmark                          # everything, with the peers in an environment of their own
python benchmarks/speed.py scipy        # only the named parts; this one needs no peer installed
"""

import os
import sys

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import commands
import fitting
import planning
import scaling
import solving
from measuring import typical_times

CONTESTS = {
    contest.__name__: contest
    for contest in (
        *(solving.scipy, solving.roadrunner, fitting.lmfit, fitting.pygom, solving.caputo, solving.delay),
        *(
            solving.stochastic,
            planning.control,
            fitting.bootstrap,
            commands.first_bootstrap,
            commands.process,
        ),
    )
}


def ratio(faster: float) -> str:
    return f"{faster:,.{0 if faster >= 10 else 1}f}× faster" if faster >= 1 else f"{1 / faster:.1f}× its time"


def main(parts: list[str]) -> None:
    if unknown := set(parts) - {*CONTESTS, "scaling"}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(CONTESTS)}, scaling.")
    print(
        "| Work | Against | kermack, ms | Peer, ms | Result | Target | Agreement |\n|---|---|--:|--:|---|---|---|"
    )
    for name in parts or CONTESTS:
        for contest in CONTESTS[name]() if name in CONTESTS else ():
            ours, theirs = typical_times(contest.ours, contest.theirs)
            missed = contest.target and theirs / ours < contest.target
            target = ratio(contest.target) + ", **missed**" * bool(missed) if contest.target else ""
            cells = [f"{1000 * time:,.{2 if time < 0.01 else 0}f}" for time in (ours, theirs)]
            cells += [ratio(theirs / ours), target, contest.agreement]
            print(f"| {contest.work} | {contest.peer} | {' | '.join(cells)} |", flush=True)
    if not parts or "scaling" in parts:
        print("\n| Ten times the | Time | Memory |\n|---|--:|--:|")
        for name, time, memory in scaling.rows():
            print(f"| {name} | {time:.1f}× | {memory:.2f}×{', **missed**' * (memory > 10)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
