"""``ranbus run``"""

from typing import Annotated

from typer import Option

from ranbus.cli import options as o


def run(
    scenario: o.OptionalScenario = None,
    out: o.Out = None,
    learner: o.Learner = None,
    engine: Annotated[
        str | None, Option(metavar="bus|sim", help="Real processes (default), or a virtual clock.")
    ] = None,
    seed: o.Seed = None,
    sites: o.Sites = None,
    settings: o.Settings = None,
    overwrite: o.Overwrite = False,
    resume: o.Resume = None,
    processes: Annotated[
        int | None,
        Option(min=1, help="Host the MVNOs in this many processes; by default one each."),
    ] = None,
    start_method: Annotated[
        str | None,
        Option(metavar="fork|spawn", help="How agents start; by default fork on Linux."),
    ] = None,
    jobs: Annotated[int | None, Option(min=1, help="Play this many clusters at once.")] = None,
    bind: o.Bind = None,
    keys: o.Keys = None,
    insecure: o.Insecure = False,
    as_json: o.Json = False,
) -> None:
    """Run a scenario: a broker, and a process for each MVNO."""
    from ranbus.cli.playing import play

    setup = {
        "engine": engine,
        "processes": processes,
        "start_method": start_method,
        "jobs": jobs,
        "bind": bind,
        "keys": keys,
        "insecure": insecure,
    }
    values = o.changed_keys(settings, learner, seed, sites)
    play(scenario, resume, values, setup, out, overwrite=overwrite, as_json=as_json)
