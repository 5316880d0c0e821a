"""Each mistake at each station alone. Run from the checkout: python -m benchmarks.setup_checks [TSR:STATION ...]"""

import re
import sys
import time
from collections import Counter

from tests.campaign.mistakes import MISTAKES, sound

ALL = [f"{ratio}:{station}" for ratio in (2, 4.5) for station in (0, 45, 90, 130, 180, 235, 270, 305)]


def main(cases: list[str]) -> None:
    counts: Counter[str] = Counter()
    for case in cases:
        ratio, station = case.split(":")
        trial = sound((int(station),), float(ratio))
        counts["false alarms"] += len(trial.verdict().findings)
        for name, (spoil, cure) in MISTAKES.items():
            start = time.process_time()
            said = " ".join(each.message for each in spoil(trial).verdict().findings)
            outcome = "missed" if not said else "misnamed" if not re.search(cure, said) else "named"
            outcome += " among others" * (outcome == "named" and "cannot tell" in said)
            counts[outcome] += 1
            if outcome != "named":
                print(f"{case} {name}: {outcome}, {time.process_time() - start:.1f} s. {said}", flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main(sys.argv[1:] or ALL)
