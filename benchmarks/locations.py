"""Where the benchmarks and tests find the case generators, the simulated flows and the outside data (docs/data.md)."""

import os
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).resolve().parent
CASES = BENCHMARKS / "cases"
REFERENCE = Path(os.environ.get("PIVCORE_REFERENCE") or BENCHMARKS.parents[1] / "shared").resolve()


def rotor_flows(simulator: str = "rotor_flow") -> list[Path]:
    """Return the flows of a simulator in cases/: those that make has written, or else the reference data's copies."""
    for folder in (BENCHMARKS / "flows", REFERENCE / "data"):
        if flows := sorted((folder / simulator).glob("*.h5")):
            return flows
    target = "flows" if simulator == "rotor_flow" else "cycles"
    sys.exit(f"There is no flow in {BENCHMARKS / 'flows' / simulator}. Simulate it with: make {target}")
