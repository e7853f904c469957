"""``ranbus survey``"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ranbus.cli import options as o
from ranbus.cli.output import print_json, say, working
from ranbus.errors import InputError, RunError
from ranbus.text import folder_name, note

_PERCENTILES = (5, 50, 95)


def survey(
    scenario: o.Scenario,
    out: Annotated[
        Path | None, Option(help="The picture, as .png, .pdf or .svg; by default NAME-survey.png.")
    ] = None,
    slot: Annotated[int, Option(min=0, help="The slot whose users are counted.")] = 0,
    seed: o.Seed = None,
    sites: o.Sites = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
) -> None:
    """Map the SINR under 3GPP's radio, and count the users whom nobody can serve."""
    import numpy as np

    from ranbus.model.radio.nr import LEAST_SINR_DB
    from ranbus.results.store.claiming import check_outside_tables
    from ranbus.results.style import draw
    from ranbus.studies.survey import plan_to_survey, users_sinr
    from ranbus.studies.survey_plot import survey_figure

    if out and out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{out}: the picture's name must end in .png, .pdf or .svg")
    values = o.changed_keys(settings, None, seed, sites)
    with working():
        plan = plan_to_survey(scenario, values)
        note(plan.notes(solved=True))
        path = out or Path(f"{folder_name(plan.scenario.name)}-survey.png")
        check_outside_tables(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        sinr_db, users = users_sinr(plan, slot)
        if not users.sum():
            raise InputError(f"slot {slot} has no users; choose another with --slot")
        if not draw(lambda: survey_figure(plan, slot, sinr_db, users), path):
            raise RunError(f"{path}: the picture could not be saved")
    unservable = float(users[sinr_db < LEAST_SINR_DB].sum() / users.sum())
    found = np.percentile(sinr_db, _PERCENTILES, weights=users, method="inverted_cdf")
    levels = {percent: float(one) for percent, one in zip(_PERCENTILES, found, strict=True)}
    rrhs = len(plan.worlds[0].area.layout.names)
    if as_json:
        finite = {f"p{key}": one if np.isfinite(one) else None for key, one in levels.items()}
        facts = {"slot": slot, "rrhs": rrhs, "users": float(users.sum()), "unservable": unservable}
        print_json(facts | {"sinr_db": finite, "figure": str(path)})
        return
    say(f"{rrhs:,} RRHs, and {users.sum():,.0f} users in slot {slot}")
    say("best SINR: " + ", ".join(f"{one:.1f} dB at {key}%" for key, one in levels.items()))
    say(f"nobody can serve {unservable:.1%} of the users, who are under {LEAST_SINR_DB:g} dB")
    say(f"figure: {path}")
