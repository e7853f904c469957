"""``ranbus run``"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ranbus.cli import options as o
from ranbus.errors import InputError


def run(
    scenario: o.OptionalScenario = None,
    out: o.Out = None,
    learner: o.Learner = None,
    engine: Annotated[
        str | None,
        Option(
            metavar="bus|sim|solve", help="Real processes (default), a virtual clock, or no rounds."
        ),
    ] = None,
    seed: o.Seed = None,
    sites: o.Sites = None,
    settings: o.Settings = None,
    overwrite: o.Overwrite = False,
    resume: o.Resume = None,
    earlier: Annotated[
        Path | None, Option("--from", metavar="DIR", help="Keep this run's slots before --slot.")
    ] = None,
    slot: Annotated[
        int | None, Option(min=0, help="With --from: the first slot to play anew.")
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Play a slot for each line of JSON on stdin.")
    ] = False,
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
    from ranbus.cli import playing
    from ranbus.process.lines import take_stdout

    if (earlier is None) != (slot is None):
        raise InputError("--from and --slot go together")
    if live and (jobs or 1) > 1:
        raise InputError("--live plays one slot at a time; leave out --jobs")
    answers = take_stdout() if live else None
    options = {
        "engine": engine,
        "processes": processes,
        "start_method": start_method,
        "jobs": jobs,
        "bind": bind,
        "keys": keys,
        "insecure": insecure,
    }
    values = o.changed_keys(settings, learner, seed, sites)
    recording = playing.recording_for(
        scenario,
        resume,
        values,
        options,
        out,
        overwrite=overwrite,
        earlier=(earlier, slot or 0) if earlier else None,
    )
    if answers is None:
        playing.play(recording, as_json=as_json)
    else:
        playing.play_live(recording, answers)
