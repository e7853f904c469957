"""``ranbus solve``"""

from ranbus.cli import options as o
from ranbus.cli.output import print_json, print_slots, say, working
from ranbus.text import note


def solve(
    scenario: o.Scenario,
    seed: o.Seed = None,
    sites: o.Sites = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
) -> None:
    """Find each slot's equilibrium, optimum and price of anarchy, with no bus."""
    from ranbus.results.all_clusters import whole_area
    from ranbus.results.overview import OF_RATES, columns_for, shown
    from ranbus.results.store.columns import SLOTS
    from ranbus.run.options import RunOptions
    from ranbus.run.plan import prepare
    from ranbus.run.policies import unchecked_cycles
    from ranbus.run.session import Session

    values = o.changed_keys(settings, None, seed, sites)
    rows = []
    with working():
        plan = prepare(scenario, values)
        if not (slicing := plan.scenario.slicing).plays_rounds:
            note(["`slicing.placement` has no effect: this command solves the game"])
            plan = plan.with_slicing("game", slicing.sharing)
        note([*plan.notes(solved=True), *unchecked_cycles(plan.worlds[0])])
        for slot in Session.over((plan, RunOptions("solve"))):
            best = slot.solved.best if slot.solved and plan.finds_optimum else None
            row = {"cluster": slot.cluster, "slot": slot.number, **SLOTS.of_slot(slot)}
            row |= {"least_cost": best and best.cost, "duality_gap": best and best.duality_gap}
            if as_json:
                row |= {
                    "equilibrium": slot.allocation.tolist(),
                    "optimum": best and best.allocation.tolist(),
                }
            rows.append(row)
    if as_json:
        rrhs = [world.rrhs for world in plan.worlds]
        print_json({"mvnos": plan.scenario.mvno_names, "rrhs": rrhs, "slots": rows})
        return
    columns = columns_for(rows, shown("slot", "users", "unserved", "mean_congestion", "cost"))
    columns += [("least cost", "least_cost", ".9g"), ("PoA", "price_of_anarchy", ".6f")]
    columns += columns_for(rows, shown(*OF_RATES))
    certified = f"certified: no Nash gap is over {max(row['gap'] for row in rows):.0e}"
    if plan.finds_optimum:
        certified += f", and no duality gap over {max(row['duality_gap'] for row in rows):.0e}"
    if len(plan.worlds) > 1:
        print_slots([*shown("cluster"), *columns], rows)
        print()
        say(f"All {len(plan.worlds)} clusters together:")
        columns = [one for one in columns if one[1] != "least_cost"]
        rows = whole_area(rows)
    print_slots(columns, rows)
    print()
    say(certified)
