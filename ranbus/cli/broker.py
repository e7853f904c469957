"""``ranbus broker``"""

from ranbus.cli import options as o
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
    as_json: o.Json = False,
) -> None:
    """Run the broker alone, for agents to dial.

    It listens on tcp://127.0.0.1:5790 by default, and broadcasts on the port after that.
    It does not use the MVNOs' users or price weights, so its scenario can leave them out.
    """
    from ranbus.cli.playing import play, recording_for

    options = {"remote": True, "bind": bind, "keys": keys, "insecure": insecure}
    values = o.changed_keys(settings, learner, seed, sites)
    recording = recording_for(
        scenario, resume, values, options, out, overwrite=overwrite, default_bind=DEFAULT
    )
    play(recording, as_json=as_json)
