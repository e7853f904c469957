"""``ranbus sites``"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ranbus.cli import options as o
from ranbus.cli.account import print_account
from ranbus.cli.output import print_json, print_table, say
from ranbus.text import listed, note


def sites(
    file: Annotated[Path, Argument(help="A table of positions, KML, a shapefile or the like.")],
    radio: Annotated[list[str] | None, Option(help="Keep this radio, such as LTE.")] = None,
    operator: Annotated[list[str] | None, Option(help="Keep this name, MCC-MNC or MNC.")] = None,
    box: Annotated[
        str | None, Option(metavar="S,W,N,E", help="Keep what lies in this box.")
    ] = None,
    count: Annotated[int | None, Option(help="Take this many, nearest the centre.")] = None,
    centre: Annotated[
        str | None, Option(metavar="LAT,LON", help="By default the densest place.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Any other key of [sites], as in swap=true."),
    ] = None,
    show: Annotated[bool, Option("--list", help="List the sites that a run would take.")] = False,
    as_json: o.Json = False,
) -> None:
    """Show how a site file is read, and what a selection takes from it."""
    from ranbus.scenario import sites as reader
    from ranbus.scenario.consistency import check_sites
    from ranbus.scenario.document import parse_setting
    from ranbus.scenario.schema import Sites
    from ranbus.scenario.validation import validated

    flags: dict[str, Any] = {
        "radio": radio,
        "operator": operator,
        "count": count,
        "file": str(file),
        "box": o.listed_numbers("--box", box, float),
        "centre": o.listed_numbers("--centre", centre, float),
    }
    keys = {key.removeprefix("sites."): value for key, value in map(parse_setting, settings or [])}
    wanted = validated(Sites, keys | {key: flag for key, flag in flags.items() if flag is not None})
    check_sites(wanted)
    notes: list[str] = []
    facts: dict[str, Any] = {}
    if wanted.count or wanted.centre or show:
        chosen = reader.select(wanted, notes, with_azimuths=bool(wanted.azimuth_column))
        survey = chosen.survey
        width_m, height_m = chosen.extent_m()
        facts = {
            "distinct": chosen.distinct,
            "selected": len(set(chosen.site_number)),
            "width_m": width_m,
            "height_m": height_m,
        }
        if show:
            pairs = zip(chosen.names, chosen.lat_lon.tolist(), strict=True)
            facts["sites"] = [{"name": name, "lat": lat, "lon": lon} for name, (lat, lon) in pairs]
    else:
        survey = reader.survey_of(wanted, notes)
    note(notes)
    if as_json:
        print_json({**vars(survey), **facts})
    else:
        _describe({**vars(survey), **facts})


def _describe(facts: dict[str, Any]) -> None:
    """Print how a site file was read, what it holds, and which sites were selected."""
    print_account(facts["reading"])
    print()
    say(f"{facts['points']:,} points in a {facts['form']} file, {facts['skipped']:,} skipped")
    axes = ("north (m)", "east (m)") if facts["planar"] else ("latitude", "longitude")
    for label, (low, high) in zip(axes, (facts["lat"], facts["lon"]), strict=True):
        say(f"{label:<10} {low:.4f} to {high:.4f}")
    for key in "radios", "operators":
        if facts[key]:
            say(f"{key:<10} {listed(f'{label} ({n:,})' for label, n in facts[key].most_common())}")
    if facts["matching"] != facts["points"]:
        say(f"{facts['matching']:,} pass the filters")
    if "selected" in facts:
        size = f"{facts['width_m'] / 1e3:.2f} km by {facts['height_m'] / 1e3:.2f} km"
        say(f"{facts['selected']:,} of {facts['distinct']:,} sites taken, over {size}")
    if "sites" in facts:
        print_table(
            [("name", "name", ""), (axes[0], "lat", ".6f"), (axes[1], "lon", ".6f")], facts["sites"]
        )
