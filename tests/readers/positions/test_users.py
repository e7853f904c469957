"""Users' positions from a file, by slot and by time."""

from pathlib import Path

import pytest

from ranbus import InputError
from ranbus.run.plan import prepare
from ranbus.scenario.loading import to_toml

SUMO = """<?xml version="1.0"?><!-- {} --><fcd-export>
<timestep time="0.00"><vehicle id="v" x="{}" y="{}"/><person id="v" x="{}" y="{}"/></timestep>
<timestep time="60.00"/><timestep time="120.00"><vehicle id="v" x="{}" y="{}"/></timestep>
</fcd-export>"""


def plan_of(text, sites="x_m,y_m\n0,0\n", slots=3, slot_minutes=60, **keys):
    Path("users").write_text(text)
    Path("sites").write_text(sites)
    scenario = {"slots": slots, "slot_minutes": slot_minutes, "sites": {"file": "sites"}}
    return prepare({**scenario, "mvnos": {"count": 1}, "positions": {"file": "users", **keys}})


def eastings(plan):
    world = plan.worlds[0]
    return [world.positions(slot)[:, 0].round().tolist() for slot in range(world.scenario.slots)]


def test_a_user_counts_once_where_first_seen_and_an_empty_slot_keeps_the_last():
    text = "time,id,cell,x_m,y_m\n08:40,a,c,2,0\n08:00,a,c,1,0\n08:50,b,c,3,0\n10:00,a,c,4,0\n12:00,a,c,5,0"
    plan = plan_of(text, in_order=True)
    assert eastings(plan) == [[1, 3], [1, 3], [4]]
    for part in "1 rows are of a user already seen", "1 slots have no rows", "1 rows come after":
        assert sum(part in note for note in plan.notes()) == 1
    assert eastings(plan_of(text, id_column="cell")) == [[1], [1], [4]]
    assert eastings(plan_of(text, time_column=False)) == [[2, 1, 3, 4, 5]] * 3


def test_rows_that_name_nobody_all_count_and_a_time_of_editing_is_none():
    rows = "\n2026-01-01 00:00,1,0\n2026-01-01 00:00,2,0\n2026-01-01 01:00,3,0"
    assert eastings(plan_of("Zeit,x_m,y_m" + rows, slots=2)) == [[1, 2], [3]]
    assert eastings(plan_of("updated time,x_m,y_m" + rows, slots=1)) == [[1, 2, 3]]


def test_a_users_file_takes_the_users_columns():
    text = "cell_lat,cell_lon,ue_lat,ue_lon\n45,0,45,0.001\n"
    assert eastings(plan_of(text, "lat,lon\n45,0\n", slots=1)) == [[79]]


def test_sumo_in_metres_and_in_degrees():
    assert eastings(plan_of(SUMO.format("", 10, 0, 20, 0, 30, 0), slot_minutes=1)) == [
        [10, 20],
        [10, 20],
        [30],
    ]
    small = SUMO.format("", 0.001, 45, 0.002, 45, 0.003, 45)
    assert eastings(plan_of(small, "lat,lon\n45,0\n", slot_minutes=1)) == [
        [79, 158],
        [79, 158],
        [237],
    ]
    with pytest.raises(InputError, match=r'`units = "degrees"`.*`units = "m"`'):
        plan_of(small)
    with pytest.raises(InputError, match="the users are in degrees, the RRHs in metres"):
        plan_of(small.replace("<!-- ", '<!-- <fcd-output.geo value="true"/>'))


def test_gpx_tracks_are_users():
    point = '<trkpt lat="45" lon="{}"><time>2026-01-01T0{}:00:00Z</time></trkpt>'.format
    text = f"<gpx><trk>{point(0.001, 0)}{point(0.002, 1)}</trk><trk>{point(0.003, 1)}</trk></gpx>"
    assert eastings(plan_of(text, "lat,lon\n45,0\n", slots=2)) == [[79], [158, 237]]


def test_users_out_of_reach_are_counted():
    (note,) = plan_of("x_m,y_m\n0,1300\n0,1400\n9000000,0\n").notes()
    assert "2 of 3 users are out of every RRH's reach, which is at most 1.4 km" in note
    assert not plan_of("x_m,y_m\n0,1300\n").notes()


def test_a_saved_scenario_keeps_the_order_of_its_keys():
    plan = plan_of("who,x_m,y_m\na,1,2\n", id_column="who", kind="file", time_column=False)
    table = to_toml(plan.worlds[0].scenario).partition("[positions]\n")[2]
    keys = [line.partition(" ")[0] for line in table.splitlines()[:6]]
    assert keys == ["time_column", "file", "swap", "kind", "id_column", "users_per_km2"]


@pytest.mark.parametrize("far", [30, 3000])
def test_sumo_writes_metres_on_a_network_with_no_projection(far):
    text = SUMO.format('<fcd-output.geo value="true"/>', 10, 0, 20, 0, far, 0)
    assert eastings(plan_of(text, slot_minutes=1)) == [[10, 20], [10, 20], [far]]


@pytest.mark.parametrize("time", ["", "<time>2025-01-01T00:00:00Z</time>"])
def test_waypoints_beside_a_track_are_no_users(time):
    point = '<trkpt lat="45" lon="{}"><time>2026-01-01T0{}:00:00Z</time></trkpt>'.format
    track = f"<trk>{point(0.001, 0)}{point(0.002, 1)}</trk>"
    text = f'<gpx><wpt lat="45" lon="0.003">{time}</wpt>{track}</gpx>'
    plan = plan_of(text, "lat,lon\n45,0\n", slots=2)
    assert eastings(plan) == [[79], [158]]
    assert "1 waypoints are left out" in plan.notes()[0]


def test_an_id_that_recurs_is_the_user_even_beside_trajectories():
    text = "id,trajectory_id,time,x_m,y_m\n1,1,08:00,1,0\n1,1,08:10,2,0\n1,2,08:20,3,0"
    assert eastings(plan_of(text, slots=1)) == [[1]]


NS2 = """# made for this test
$node_(0) set X_ 0.0
$node_(0) set Y_ 0.0
$node_(0) set Z_ 0.0
$god_ set-dist 0 1 1
$ns_ at 90.0 "$node_(0) setdest 0.0 0.0 1.0"
$ns_ at 0.0 "$node_(0) setdest 300.0 400.0 2.5"
$node_(1) set X_ 7.0
$node_(1) set Y_ 8.0
$ns_ at 100.0 "$node_(1) set X_ 50.0"
$ns_ at 150.0 "$node_(1) setdest 50.0 18.0 5.0"
"""


def test_ns2_s_nodes_move_turn_jump_and_stop():
    # Node 0 goes 150 m by 60 s, turns back after 225 m, and is home at 315 s.
    world = plan_of(NS2, slots=8, slot_minutes=1).worlds[0]
    assert [world.positions(slot).round(6).tolist() for slot in (0, 1, 2, 3, 7)] == [
        [[0, 0], [7, 8]],
        [[90, 120], [7, 8]],
        [[117, 156], [50, 8]],
        [[81, 108], [50, 18]],
        [[0, 0], [50, 18]],
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("400.0 2.5", "400.0", "line 7: `setdest` needs x, y and a speed"),
        ("X_ 7.0", "X_ 7,000", "line 8: `X_` needs one number"),
        ("400.0 2.5", "400.0 -2.5", "line 7: a time or a speed is negative"),
        ("$node_(1) set Y_ 8.0", "", "node 1 has no `set X_` and `set Y_`"),
        ("setdest 50.0", "goto 50.0", "line 11: this is not ns-2's"),
    ],
)
def test_bad_movements(old, new, message):
    with pytest.raises(InputError, match=message):
        plan_of(NS2.replace(old, new))
