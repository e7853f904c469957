"""A controller on `--live`, or on a session, when agents stop or die and when lines are odd."""

import io
import json
import os
import random
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import ranbus
from ranbus.run.live import play_live
from support import WORKED, alive, events_of, wait_for, worked_scenario, write_scenario

NUMBERS = [0, -0.0, 1, 0.5, 120, 1e6, 1e15, 1e-9, 1e-30, 1e-99]
EXTREMES = [-1, 1e16, 1e-101, 1e-305, 5e-324, 1e308, 10**30]
ODD = [None, True, "12", "", [], {}, [[1]], float("nan"), float("inf"), "\ud800"]
KEYS = ["users", "price_weight", "user_value", "price", "capacity"]
ODD_KEYS = ["self", "values", "cls", "slot", "cluster", "__class__", "", "Users", "a b", "\0"]


def agent_of(mvno):
    log = Path(f"out/logs/agent-{mvno}.jsonl")
    wait_for(lambda: log.exists() and log.read_text().endswith("\n"))
    return psutil.Process(json.loads(log.read_text().splitlines()[-1])["pid"])


def kill(*mvnos):
    for process in map(agent_of, mvnos):
        process.kill()
        wait_for(lambda gone=process: not gone.is_running())
    time.sleep(0.3)  # for the launcher to report it


@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"delay_ms": 1}])
def test_a_stopped_agent_is_named_and_its_slot_is_incomplete(network, commands):
    bus = {"dead_after_s": 2}
    write_scenario(
        worked_scenario(99, rounds_per_slot=3, learner="newton", bus=bus, network=network)
    )
    process = commands.start("run", "scenario.toml", "--live", "--out", "out", stdin=-1)

    def ask():
        print("{}", file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    assert ask()["status"] == "completed"
    (agent := agent_of("m1")).suspend()
    try:
        line = ask()
    finally:
        agent.resume()
    assert (line["status"], line["missing"], line["unserved"]) == ("incomplete", ["m1"], [0, 60])
    assert line["blocks"][1] == [0, 0, 0]
    while (line := ask())["missing"]:
        time.sleep(0.2)
    assert (line["status"], line["unserved"]) == ("completed", [0, 0])
    assert "'m1' was lost in slot 1" in commands.finish(process, 1)[1]


def test_a_slot_names_an_mvno_that_a_scripted_fault_keeps_away():
    late = {"link": [{"mvno": "m1", "start_after_ms": 1e6}]}
    session = ranbus.Session(worked_scenario(rounds_per_slot=2, network=late, bus={"quorum": 1}))
    slot = session.step()
    assert (slot.missing, slot.status, slot.unserved.tolist()) == (["m1"], "completed", [0, 60])
    assert session.run.slots.select(["users", "unserved"]).to_pylist() == [
        {"users": pytest.approx(120), "unserved": 0}
    ]


@pytest.mark.parametrize("victims", [["m1"], ["m0", "m1"]])
def test_agents_that_are_killed_between_steps_are_started_again(victims, capsys):
    scenario = worked_scenario(3, rounds_per_slot=4, learner="algorithm-2")
    whole = ranbus.simulate(scenario, engine="sim")
    before = set(psutil.Process().children(recursive=True))
    with ranbus.Session(scenario, engine="bus", out="out") as session:
        session.step()
        for _ in range(2):
            kill(*victims)
            slot = session.step()
            assert (slot.status, slot.missing) == ("completed", [])
            said = capsys.readouterr().err
            assert said.count("was killed by SIGKILL, so it is started again") == len(victims)
    assert (session.run.status, session.run.slices) == ("completed", whole.slices)
    assert events_of(session.run).count(("returned", "m1")) == 2
    assert not any(map(alive, set(psutil.Process().children(recursive=True)) - before))


def test_an_agent_that_dies_in_a_slot_is_missing_from_that_slot_only():
    with ranbus.Session(worked_scenario(2, rounds_per_slot=9), engine="bus", out="out") as session:
        agent = agent_of("m1")
        session.watch(lambda record: record[:2] == (0, 2) and agent.kill())
        slots = list(session)
    assert [(slot.status, slot.missing) for slot in slots] == [
        ("incomplete", ["m1"]),
        ("completed", []),
    ]
    assert "'m1' was lost in slot 0" in session.run.summary["message"]


def fuzzed_line(draw):
    def number():
        return draw.choice(draw.choices([NUMBERS, EXTREMES, ODD], [17, 2, 1])[0])

    def value(names):
        some = draw.sample([*names, *["nobody"] * (draw.random() < 0.1)], draw.randint(0, 2))
        size = len(names) if draw.random() < 0.9 else draw.randint(0, 4)
        return draw.choice(
            [number(), [number() for _ in range(size)], {one: number() for one in some}]
        )

    keys = draw.sample(KEYS, draw.randint(1, 3)) + [draw.choice(ODD_KEYS)] * (draw.random() < 0.1)
    names = {key: ["r0", "r1", "r2"] if key in KEYS[3:] else ["m0", "m1"] for key in keys}
    line = bytearray(json.dumps({key: value(names[key]) for key in keys}).encode())
    if draw.random() < 0.1:
        line[draw.randrange(len(line))] = draw.choice(b'\xff\0"{}[],:-e')
    return bytes(line)


@pytest.mark.parametrize(
    ("engine", "learner", "keys"),
    [
        ("solve", None, {}),
        ("solve", None, {"pricing": {"policy": "best-uniform", "max_price": 50}}),
        ("sim", "newton", {}),
        ("sim", "exponential", {"stop_at_misplaced": 1e-3}),
        ("sim", "algorithm-2", {}),
        ("sim", "best-response", {"pricing": {"policy": "adaptive"}}),
        ("bus", "newton", {}),
    ],
)
def test_each_fuzzed_line_is_played_or_gets_an_error_and_the_next_good_one_plays(
    engine, learner, keys
):
    count = int(os.environ.get("RANBUS_FUZZED_LINES", 150))
    draw, answers = random.Random(f"{engine} {learner} {keys}"), []
    fuzzed = [b'{"self": 1}', b'{"user_value": 1e-305}', *(fuzzed_line(draw) for _ in range(count))]
    lines = b"".join(line + b'\n{"price": 10}\n' for line in fuzzed)
    scenario = worked_scenario(2 * len(fuzzed) + 1, rounds_per_slot=6, **keys)
    with ranbus.Session(scenario, engine=engine, learner=learner) as session:
        play_live(session, io.BytesIO(lines), answers.append, 5)
    answers = [json.loads(answer, parse_constant=sys.exit) for answer in answers]
    for line, odd, good in zip(fuzzed, answers[::2], answers[1::2], strict=True):
        assert set(odd) == {"error"} or (odd["missing"], 0 <= odd["gap"] <= 1) == ([], True), line
        assert np.sum(good["users"], axis=1) == pytest.approx(WORKED["users"]), line
    played = [answer["slot"] for answer in answers if "slot" in answer]
    assert played == session.run.slots["slot"].to_pylist() == list(range(len(played)))
    assert 0.2 < (len(played) - len(fuzzed)) / len(fuzzed) < 0.8


@pytest.mark.parametrize("out", [None, "out"])
def test_a_program_that_ends_with_a_session_open_is_silent(out, commands):
    program = f"import ranbus; session = ranbus.Session('fig14', engine='bus', out={out!r}); "
    process = commands.program(sys.executable, "-c", program + "session.step()")
    assert commands.finish(process) == ("", "")
    assert not out or ranbus.load(out).status == "interrupted"
