"""Time the package beside its peers, warm and as whole processes. Run it on a quiet machine."""

from functools import partial
from pathlib import Path

import pandas as pd

from comparisons import common
from comparisons.speed import cold, large, sampling, warm

JOBS = {
    "vb": warm.network,
    "shapes": warm.new_shapes,
    "gibbs": sampling.gibbs,
    "riboflavin": sampling.riboflavin,
    "fit": cold.fit,
    "network": cold.network,
    "large-networks": cold.large_networks,
    "eqtl": cold.eqtl,
    "large": large.large,
    "growth": large.growth,
}


def main(argv: list[str] | None = None) -> None:
    """Write speed.csv. ``ratio`` is how many times better ours is than the peer."""
    flags = common.parser(__doc__)
    flags.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    flags.add_argument("--baseline", type=Path, help="a checkout of release 0.1.0, for the job riboflavin")
    args = common.arguments(flags, argv)
    rows = []
    for name in args.jobs:
        rows += common.cached(args.cache, ("speed", name), partial(JOBS[name], args))
    common.write_table(pd.DataFrame(rows), args.out, "speed")


if __name__ == "__main__":
    main()
