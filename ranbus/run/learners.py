"""Which learner each MVNO plays, and whether they can play together."""

from collections.abc import Mapping

from ranbus.errors import InputError
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.schema import MvnoKeys, Scenario
from ranbus_agents.learners import BUILT_IN, Recipe


def recipes_of(
    scenario: Scenario, classes: Mapping[str, type], *, with_guests: bool = False
) -> tuple[list[Recipe], list[str]]:
    """Return two lists by MVNO: the recipe for its learner, and that learner's schedule.

    `with_guests` adds a last entry, for the MVNOs that join a service without being listed. Raise
    `Mistake` if a learner cannot be made, or if the learners cannot play together.
    """
    recipes, schedules = list[Recipe](), list[str]()
    places: dict[str, tuple[Place, str]] = {}
    # Recent recipes are cached, so that a thousand equal ones are tried only once.
    known: list[tuple[Recipe, str]] = []
    for group, place, names in scenario.mvno_tables + [(MvnoKeys(), (), [""])] * with_guests:
        recipe, table = _recipe(scenario, group, place, classes), place
        place = place if group.learner else ()
        schedule = next((one for other, one in known if other == recipe), None)
        try:
            schedule = schedule or recipe.make().schedule
        except InputError as error:
            raise Mistake((*place, "learner"), str(error)) from error
        if group.feedback == "bandit" and (recipe.name in BUILT_IN or schedule == "quote"):
            cause = f"{recipe.name} needs the congestion or a quote, which a bandit does not see"
            raise Mistake((*table, "feedback"), f"{cause}; give it a learner that uses `view.cost`")
        known = [(recipe, schedule), *known[:9]]
        places.setdefault(schedule, (place, recipe.name))
        recipes += [recipe] * len(names)
        schedules += [schedule] * len(names)
    _check_together(places)
    return recipes, schedules


def _recipe(
    scenario: Scenario, group: MvnoKeys, place: Place, classes: Mapping[str, type]
) -> Recipe:
    """Return the recipe for the learner of one table of MVNOs.

    Keys that the table leaves out come from the scenario. The scenario's `learner_options` apply
    only to the scenario's own learner.
    """
    name, options = group.learner or scenario.learner, group.learner_options
    if options is None and name == scenario.learner:
        options, place = scenario.learner_options, ()
    if name not in BUILT_IN:
        return Recipe(name, options or {}, scenario.import_path, classes.get(name))
    if options:
        raise Mistake((*place, "learner_options"), "only a custom learner takes options")
    step = scenario.step if group.step is None else group.step
    decay = scenario.step_decay if group.step_decay is None else group.step_decay
    return Recipe.built_in(name, 0.0 if step == "auto" else step, decay)


def _check_together(places: Mapping[str, tuple[Place, str]]) -> None:
    """Raise `Mistake` if a learner that answers quotes is mixed with one that does not.

    `places` maps each schedule in use to the place and the name of one learner that has it.
    """
    if "quote" not in places:
        return
    place, name = places["quote"]
    for schedule, (elsewhere, other) in places.items():
        if schedule != "quote":
            raise Mistake(
                (*(place or elsewhere), "learner"),
                f"{name} and {other} cannot play together: the broker finds its next quote from "
                f"every MVNO's answer to the last, and {other} answers none",
            )
