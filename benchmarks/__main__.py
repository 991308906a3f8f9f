"""Run benchmarks, each in a process of its own so that its peak memory is its own.

``python -m benchmarks`` runs those of speed and scale. Names, or parts of names, choose others:
``python -m benchmarks accuracy``.
"""

import subprocess
import sys
from pathlib import Path

from benchmarks.harness import ROOT


def main(wanted: list[str]) -> int:
    known = [
        path.stem
        for kind in ("speed", "scale", "accuracy")
        for path in sorted(Path(__file__).parent.glob(f"{kind}_*.py"))
    ]
    chosen = [name for name in known if any(part in name for part in wanted)]
    if not chosen:
        print(f"No benchmark matches. They are: {', '.join(known)}", file=sys.stderr)
        return 2
    failed = False
    for name in chosen:
        print(f"\n== {name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        failed |= subprocess.run(command, cwd=ROOT, check=False).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["speed", "scale"]))
