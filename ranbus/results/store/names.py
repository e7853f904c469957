"""The names of the files and folders in a run folder."""

from ranbus.results.store.columns import SCHEMAS

SUMMARY, SCENARIO, STEERING = "summary.json", "scenario.toml", "steering.jsonl"
PRICING = "pricing.pickle"  # a service's custom pricing policy, if old slots are deleted
STANDING = "standing.json"  # the prices and capacities that a service's owner has set
JOURNALS = "journal"
DRAFTS = ".drafts"  # where a file is written before it is moved into place
RESERVE = ".reserve"  # deleted when the disk is full, to make room for a last summary

# All that ranbus writes to a run folder, and so all that it deletes when it overwrites one.
OWN_ENTRIES = [
    *SCHEMAS,
    JOURNALS,
    SCENARIO,
    STEERING,
    PRICING,
    STANDING,
    "logs",
    "export",
    "convergence.png",
    "report.html",
    "comparison.html",
    SUMMARY,
]
