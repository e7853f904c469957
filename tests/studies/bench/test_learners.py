"""Comparing learners under a user's own keys, options and level."""

import json
import re
from pathlib import Path

import pytest

import ranbus
from ranbus.cli.bench import bench
from ranbus.studies.bench.plots import by_round_figure
from support import ROOT

BANDITS = [f"import_path={ROOT / 'agents/examples'}", "mvnos.feedback=bandit", "network.loss=0"]
BANDITS += ["mvnos.price_weight=0.05"]


def rows_of(**flags):
    bench(mvnos="2", rrhs="3", seeds=3, out=Path("b"), **{"rounds": 300} | flags)
    return json.loads(Path("b/bench.json").read_text())["learners"]


def test_learners_that_never_settle_are_ranked_and_drawn_by_round(capsys):
    rows = rows_of(learner="bandit:Still", against="bandit:Probing,newton", settings=BANDITS)
    out, err = capsys.readouterr()
    assert re.findall(r"^(\S+) +\d of 3", out, re.M) == ["newton", "bandit:Probing", "bandit:Still"]
    assert "full feedback goes to newton" in err
    still, probing, _ = rows
    for key in "misplaced", "regret":
        curve, control = probing["by_round"][key], still["by_round"][key]
        assert control == pytest.approx([control[0]] * len(control))
        assert curve[-1] < control[-1] / 2
        assert curve[-1] == pytest.approx(sorted(game[key] for game in probing["games"])[1])
    drawn = [axes.lines[1].get_ydata()[-1] for axes in by_round_figure(rows).axes]
    assert drawn == [probing["by_round"][key][-1] for key in ("misplaced", "regret")]
    assert Path("b/learners_by_round.png").exists()


def test_a_level_and_options_reach_the_learner_that_they_are_for():
    flags = {"learner": "bandit:Probing", "against": "exponential", "settings": BANDITS}
    strict, loose = rows_of(**flags), rows_of(**flags, settle_at=0.1)
    assert (strict[0]["settled"], loose[0]["settled"]) == (0, 3)
    assert loose[1]["rounds"] < strict[1]["rounds"]
    tuned = rows_of(**flags, settle_at=0.1, option=["pace=0", "exponential.step=0.01"])
    assert tuned[0]["settled"] < 3
    assert tuned[1]["rounds"] > 3 * loose[1]["rounds"]


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ({"settle_at": 0}, "between 0 and 1"),
        ({"option": ["nwton.step=1"]}, "'nwton' does not play"),
        ({"learner": "newton", "option": ["pace=1"]}, "newton has no option 'pace'"),
        ({"settings": ["stop_at_misplaced=0.1"]}, "with --settle-at"),
        ({"settings": ["slots=3"]}, "`slots` cannot be set"),
        ({"settings": ["mvnos.fedback=noisy"]}, "did you mean 'feedback'"),
    ],
)
def test_mistakes(flags, error):
    with pytest.raises(ranbus.InputError, match=error):
        rows_of(**flags)
