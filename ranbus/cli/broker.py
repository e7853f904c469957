"""``ranbus broker``"""

from typing import Annotated

from typer import Option

from ranbus import limits
from ranbus.cli import options as o
from ranbus.cli.output import print_json, say, working
from ranbus.errors import InputError
from ranbus.wire.address import DEFAULT


def broker(
    scenario: o.OptionalScenario = None,
    bind: o.Bind = None,
    keys: o.Keys = None,
    insecure: o.Insecure = False,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    resume: o.Resume = None,
    learner: o.Learner = None,
    seed: o.Seed = None,
    sites: o.Sites = None,
    settings: o.Settings = None,
    every: Annotated[
        float | None,
        Option(
            metavar="SECONDS", help="Be a service: open a slot so often, to anyone, without end."
        ),
    ] = None,
    live: Annotated[
        bool,
        Option(
            "--live", help="In a service, take prices and capacities from stdin, and print slots."
        ),
    ] = False,
    metrics: Annotated[
        str | None, Option(metavar="HOST:PORT", help="In a service, serve /metrics and /healthz.")
    ] = None,
    keep: Annotated[
        int | None, Option(min=1, metavar="SLOTS", help="In a service, delete older slots.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Run the broker alone, for agents to dial.

    It listens on tcp://127.0.0.1:5790 by default, and broadcasts on the port after that.
    It does not use the MVNOs' users or price weights, so its scenario can leave them out.
    """
    from ranbus.cli.playing import play, recording_for
    from ranbus.process.lines import take_stdout
    from ranbus.results.run import load
    from ranbus.run.service.serving import serve

    low, high = limits.SHORTEST_PERIOD_S, limits.LONGEST_PERIOD_S
    if every is not None and not low <= every <= high:
        raise InputError(f"--every must be from {low:g} to {high:g} seconds")
    options = {"remote": True, "bind": bind, "keys": keys, "insecure": insecure}
    of_a_service = {"every": every, "metrics": metrics, "keep": keep}
    values = o.changed_keys(settings, learner, seed, sites)
    answers = take_stdout() if live else None
    recording = recording_for(
        scenario,
        resume,
        values,
        options | of_a_service,
        out,
        overwrite=overwrite,
        default_bind=DEFAULT,
    )
    if not recording.options.every:
        if live:
            raise InputError("--live is for a service; add --every")
        play(recording, as_json=as_json)
        return
    with working():
        serve(recording, answers)
    run = load(str(recording.store.path))
    if as_json:
        print_json({"folder": str(run.path), **run.about, "finished": run.finished.get(0, 0)})
    else:
        say(f"stopped after {run.finished.get(0, 0):,} slots; the agents wait for:")
        say(f"ranbus broker --resume {run.path}")
