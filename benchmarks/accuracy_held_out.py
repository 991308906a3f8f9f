"""Münster in June 2024 and Melbourne in March 2026, each site left out in turn.

The model was developed on the month before, scoring only the first, third, ... site in sorted
order, so the other half is also reported apart. Arguments name the cities to run.
"""

import sys
from dataclasses import replace

import bayesmob as bm
from benchmarks.harness import ROOT, report, shared_data


def main(*cities: str) -> None:
    for city in cities or ("muenster", "melbourne"):
        data = bm.read_study(ROOT / "models" / city, data=shared_data() / city).data
        whole = bm.validate(data)
        sites = whole.table["site"]
        unscored = replace(whole, table=whole.table[sites.isin(sorted(set(sites))[1::2])])
        for name, result in (("all", whole), ("never scored in development", unscored)):
            work = f"{city}, {result.table['site'].nunique()} sites ({name})"
            model, baseline = (result.scores.loc[row] for row in ("model", "baseline"))
            report(
                f"{work}: hourly MAE",
                f"{model['mae']:.1f} against {baseline['mae']:.1f}, ratio {result.ratio:.2f}; "
                f"R² {model['r2']:.2f} against {baseline['r2']:.2f}; "
                f"mean GEH {model['geh']:.1f} against {baseline['geh']:.1f}",
                target="ratio at most 0.85",
                met=result.ratio <= 0.85,
            )
            report(
                f"{work}: 90% intervals",
                f"cover {model['coverage']:.1%}",
                target="85-95%",
                met=0.85 <= model["coverage"] <= 0.95,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
