"""Turns one RRH's grants into OCUDU's `rrm_policy_ratio_set` messages, one to a line.

    ranbus broker market.toml --every 1 --live | python ocudu_bridge.py north 51 alpha=1 beta=2

The arguments are the RRH's name, the blocks of the real cell, and each MVNO's `sd`. A message is
printed when a slice's minimum changes. No base station has tried this. A message applies to every
cell of its DU, and creates no slice: the gNB needs them already, as `ranbus export` writes them.
"""

import argparse
import json
import sys
from typing import Any

from ranbus.results.base_stations import percentages


def minimums(slot: dict[str, Any], rrh: str, blocks: int) -> dict[str, int]:
    """Return each MVNO's minimum percentage of an RRH, from one of the broker's lines."""
    given = [row[slot["rrhs"].index(rrh)] for row in slot["blocks"]]
    if sum(given) > blocks:
        sys.exit(
            f"{rrh} has granted {sum(given)} blocks; set `radio.blocks` to the cell's {blocks}"
        )
    return dict(zip(slot["mvnos"], percentages(given, blocks), strict=True))


def message(plmn: str, sst: int, sd: int, least: int) -> dict[str, Any]:
    """Return the message that sets one slice's ratios. The slice may borrow idle blocks."""
    policies = {
        "resourceType": "PRB",
        "rRMPolicyMemberList": [{"plmn": plmn, "sst": sst, "sd": sd}],
        "min_prb_policy_ratio": least,
        "max_prb_policy_ratio": 100,
    }
    return {"cmd": "rrm_policy_ratio_set", "policies": policies}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("rrh")
    parser.add_argument("blocks", type=int)
    parser.add_argument("slices", nargs="+", metavar="MVNO=SD")
    parser.add_argument("--plmn", default="00101")
    parser.add_argument("--sst", type=int, default=1)
    given = parser.parse_args()
    sd_of = {name: int(sd) for name, _, sd in (one.rpartition("=") for one in given.slices)}
    sent: dict[str, int] = {}
    for slot in map(json.loads, sys.stdin):
        if "error" in slot:
            print(slot["error"], file=sys.stderr)
            continue
        if given.rrh not in slot["rrhs"]:
            sys.exit(f"the broker has no RRH named {given.rrh!r}")
        least = dict.fromkeys(sd_of, 0) | minimums(slot, given.rrh, given.blocks)
        # Slices that shrink go first, so that the minimums never sum to over 100 on the way.
        for name in sorted(sd_of, key=lambda name: least[name] - sent.get(name, 100)):
            if least[name] != sent.get(name):
                print(
                    json.dumps(message(given.plmn, given.sst, sd_of[name], least[name])), flush=True
                )
                sent[name] = least[name]


if __name__ == "__main__":
    main()
