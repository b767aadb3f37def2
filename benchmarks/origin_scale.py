"""How an origin rule's time grows: 1,000 ids in a 0.1 MB result, then ten times both.

python benchmarks/origin_scale.py
"""

import json
import time

from spex_agents import Plan, Policy, Step
from spex_agents.chat.request import Request
from spex_agents.matching.origins import origin_differences

POLICY = Policy(origins={"archive": {"ids": ["find"]}})


def seconds_for(count, prefix):
    ids = [f"{prefix}-{number:07}" for number in range(count)]
    result = json.dumps([{"id": one, "note": "a few words about it " * 3} for one in ids])
    request = Request([{"role": "tool", "name": "find", "content": result}])
    start = time.process_time()
    differences = origin_differences(Plan((Step("archive", {"ids": ids}),)), request, POLICY)
    seconds = time.process_time() - start
    if differences:
        raise SystemExit(f"{len(differences)} ids were not found")
    return seconds


def main():
    # Each run has its own ids, so that no cache helps it.
    small, large = (min(seconds_for(count, prefix) for prefix in "abc") for count in (1000, 10_000))
    print(f"1,000 ids: {small:.3f} s; 10,000: {large:.3f} s; ratio {large / small:.1f}")


if __name__ == "__main__":
    main()
