"""The sentences with which a report opens."""

import numpy as np

import ranbus
from ranbus.results.report.happenings import Happenings
from ranbus.results.report.story import story_of, with_rounds_needed


def opening(run):
    return story_of(run, with_rounds_needed(run), Happenings(run))


def test_the_opening_says_how_fast_it_converged_where_it_was_worst_and_what_failed():
    run = ranbus.simulate("outage", engine="sim")
    needed, rrhs = run.slots["rounds_to_settle"].to_numpy(), run.rrhs.to_pandas()
    worst = rrhs.loc[rrhs.congestion.idxmax()]
    speed, place, mishap = opening(run)
    assert (
        f"every slot, after {np.median(needed):g} rounds at the median and {needed.max()} " in speed
    )
    assert f"at {worst.rrh} in slot {worst.slot}, with {worst.congestion:.3g}." in place
    assert "In that slot, a flash crowd gathered (stadium)." in place
    assert mishap == (
        "RRHs failed: tower in slot 1. RRHs returned: tower in slot 3. "
        "Flash crowds gathered: stadium in slot 4."
    )


def test_the_opening_does_not_take_a_small_gap_for_the_equilibrium():
    run = ranbus.simulate("boston", engine="sim")
    (row,), (speed, place, _) = run.summary["slots"], opening(run)
    assert (
        f"gap of 1e-06, which was met, after {row['rounds']} rounds. The MVNOs stopped short"
        in speed
    )
    assert f"{100 * row['misplaced']:.3g}% of one MVNO's users misplaced" in speed
    assert "nearly even" in place
    missed = opening(ranbus.simulate("boston", engine="sim", set={"rounds_per_slot": 2}))
    assert missed[0].startswith("The MVNOs stopped short")
    assert missed[2].startswith("The run is missed-gap: ")
    assert "went unserved, in slot 7" in opening(ranbus.simulate("peak", engine="solve"))[-1]


def test_a_slot_that_a_fault_unsettles_needs_the_rounds_until_it_stays_settled():
    run = ranbus.simulate("faulty", engine="sim")
    row, misplaced = with_rounds_needed(run)[2], run.table("rounds", slot=2)["misplaced"].to_numpy()
    assert row["needed"] > row["rounds_to_settle"]
    assert misplaced[row["needed"] - 2] > 1e-4 >= misplaced[row["needed"] - 1 :].max()


def test_the_opening_names_the_changes_in_a_market(run_of):
    _, place, changes, _ = opening(run_of("market"))
    assert "in slot 2, with 0.29. In that slot, prices changed (rrh-0, rrh-1)." in place
    assert "entered the market: newcomer in slot 1." in changes
    assert "left the market: budget in slot 4." in changes


def test_a_peak_with_no_event_of_its_own_names_the_last_one_before_it():
    values = {"mvnos.users": [4000, 4000, 9000, 4000, 4000, 4000]}
    place = opening(ranbus.simulate("outage", engine="solve", set=values))[1]
    assert "in slot 2, with" in place
    assert "The last event before it was in slot 1, when tower failed." in place


def test_the_opening_counts_the_unserved_of_all_clusters_and_places_each_failure(run_of):
    run = run_of("districts")
    text, slots = " ".join(opening(run)), run.slots.to_pandas()
    whole = slots.groupby("slot")[["unserved", "users"]].sum()
    slot = whole.unserved.idxmax()
    unserved, users = whole.loc[slot]
    assert unserved > slots.unserved.max() + 100
    assert f"Up to {unserved:,.0f} users went unserved, in slot {slot} of all clusters" in text
    assert f": {100 * unserved / users:.3g}% of all there" in text
    for event in run.table("events").to_pylist():
        assert f"{event['subject']} in slot {event['slot']} of cluster {event['cluster']}" in text
