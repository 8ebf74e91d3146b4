import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import kermack
from kermack.cli.flags import ClusterFlag, SeedFlag, SetFlag, ThreadsFlag, reads_data, settings
from kermack.cli.output import JsonFlag, show
from kermack.errors import ComputationError, InputError


@reads_data
def command(
    study: Annotated[
        str, Argument(metavar="STUDY", help="A study or model file, or a bundled example's name.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the report here. Default: STUDY-report.")
    ] = None,
    data: Annotated[
        str | None, Option(metavar="FILE", help="Use these data in place of the study's own.")
    ] = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Run for each value of this column.")] = None,
    set: SetFlag = None,
    seed: SeedFlag = 0,
    threads: ThreadsFlag = None,
    cluster: ClusterFlag = None,
    as_json: JsonFlag = False,
    **reading: Any,
) -> None:
    """Run every stage of a study, and write its report."""
    with redirect_stdout(sys.stderr):
        result = kermack.run(
            study,
            out=out or f"{Path(study).stem}-report",
            data=data,
            by=by,
            set=settings(set),
            seed=seed,
            threads=threads,
            cluster=cluster,
            **reading,
        )
    try:
        show(result, as_json=as_json)
    finally:
        resumed = getattr(result, "resumed", 0)
        kept = f" ({resumed:,} {'region was' if resumed == 1 else 'regions were'} already done)"
        print(f"Wrote {result.page}{kept * bool(resumed)}", file=sys.stderr)
        if not by and result.failures:
            causes = "\n".join(f"In '{name}': {cause}" for name, cause in result.failures.items())
            raise (InputError if getattr(result, "refused", False) else ComputationError)(causes)
