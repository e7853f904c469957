"""Writing a run's steering file anew, so that it agrees with the slots that are finished."""

from ranbus.results.store.base import Store
from ranbus.results.store.names import SCENARIO, STEERING
from ranbus.results.store.segments import finished_in
from ranbus.run.plan import Plan
from ranbus.scenario import steering


def write_steering(plan: Plan, store: Store, played: str) -> None:
    """Write the steering file, and name it in the run's scenario.

    The store's finished slots get their lines from the steering text `played`, and the slots that
    are yet to be played get the plan's.
    """
    names = [world.names for world in plan.worlds]
    finished = finished_in(store.segments(), plan.scenario.slots)
    past = steering.by_slot(STEERING, played, names)
    lines = {key: one for key, one in past.items() if key[1] < finished.get(key[0], 0)}
    lines |= {key: one for key, one in plan.steering.items() if key[1] >= finished.get(key[0], 0)}
    text = "".join(steering.as_line(*key, lines[key], names[key[0]]) for key in sorted(lines))
    store.write_text(STEERING, text)
    scenario_toml = store.text_of(SCENARIO)
    if not any(line.startswith("steering") for line in scenario_toml.split("\n")):
        store.write_text(SCENARIO, f'steering = "{STEERING}"\n{scenario_toml}')
