"""Slices as 3GPP's policy ratios and as OCUDU's configuration."""

import json
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import ranbus
from ranbus.cli.export import export
from ranbus.errors import InputError
from ranbus.results.base_stations import CORE_FILE, cells_of, percentages
from support import ROOT

NAMES = ["../x", "a: b", "two\nlines\u2028", "CON", "A", "a", "# é"]


def two_on_one(*mvnos, **keys):
    tables = [{"name": f"m{at}", "users": 30 + 40 * at, **one} for at, one in enumerate(mvnos)]
    return {"rrh": [{"name": "cell", "capacity": 100}], "mvno": tables, **keys}


def exported(scenario, form, **options):
    run = ranbus.simulate(scenario, engine="solve", out="run", overwrite=True)
    export(run.path, Path(form), form=form, overwrite=True, **options)
    load = json.loads if form == "3gpp" else yaml.safe_load
    return {
        path.name: load(path.read_text()) for path in Path(form).iterdir() if path.name != CORE_FILE
    }


@settings(max_examples=500)
@given(st.sampled_from([1, 6, 25, 51, 100, 106, 273]) | st.integers(0, 2000), st.data())
def test_percentages_fit_a_cell_and_follow_the_blocks(blocks, data):
    cuts = sorted(data.draw(st.lists(st.integers(0, blocks), max_size=30)))
    slices = [high - low for low, high in zip([0, *cuts], [*cuts, blocks], strict=True)]
    percent = percentages(slices, blocks)
    assert sum(percent) <= 100
    for share, own in zip(percent, slices, strict=True):
        assert type(share) is int
        assert 0 <= share <= 100
        rounded_down = blocks * (100 * own // (blocks or 1)) // 100
        assert rounded_down <= blocks * share // 100 <= own


def test_twenty_slices_of_51_blocks_lose_one_and_not_eleven():
    assert sum(51 * one // 100 for one in percentages([3] * 11 + [2] * 9, 51)) == 50


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 25), st.sampled_from([6, 51, 100, 273]))
def test_both_formats_hold_ratios_in_order_that_follow_the_slices(seed, mvnos, blocks):
    users = {"draw": "uniform", "high": 900}
    scenario = {
        "seed": seed,
        "rrh": [{"name": f"r{at}", "capacity": 500} for at in range(3)],
        "radio": {"blocks": blocks},
        "mvnos": {"count": mvnos, "users": users, "price_weight": {"draw": "uniform", "high": 0.2}},
    }
    policies, configs = exported(scenario, "3gpp"), exported(scenario, "ocudu")
    held = {
        (row["rrh"], row["mvno"]): row["blocks"] for row in ranbus.load("run").slices.to_pylist()
    }
    for rrh in "r0", "r1", "r2":
        slices, total = configs[f"{rrh}.yaml"]["cell_cfg"]["slicing"], 0
        for policy, config in zip(policies[f"{rrh}.json"], slices, strict=True):
            ratios = [
                policy["attributes"][f"rRMPolicy{key}Ratio"] for key in ("Dedicated", "Min", "Max")
            ]
            assert {type(one) for one in ratios} == {int}
            assert 0 <= ratios[0] <= ratios[1] <= ratios[2] <= 100
            assert list(config["sched_cfg"].values()) == ratios[1:]
            assert (
                0
                <= held.get((rrh, policy["id"]), 0) - blocks * ratios[1] // 100
                <= 1 + blocks // 100
            )
            total += ratios[1]
        assert total <= 100
        assert len({(one["sst"], one["sd"]) for one in slices}) == mvnos


def test_the_files_have_the_formats_keys(capsys):
    scenario = two_on_one({}, {"plmn": "310-410", "sst": 2, "sd": "00002a"}, radio={"blocks": 51})
    assert exported(scenario, "3gpp")["cell.json"][1] == {
        "id": "m1",
        "attributes": {
            "resourceType": "PRB",
            "rRMPolicyMemberList": [
                {"plmnId": {"mcc": "310", "mnc": "410"}, "snssai": {"sst": 2, "sd": "00002A"}}
            ],
            "rRMPolicyDedicatedRatio": 0,
            "rRMPolicyMinRatio": 69,  # 15 and 36 blocks would need 30% and 71%
            "rRMPolicyMaxRatio": 100,
        },
    }
    assert "leave out 1 of the slices' 51 blocks" in capsys.readouterr().out
    assert exported(scenario, "ocudu")["cell.yaml"]["cell_cfg"]["slicing"][0] == {
        "sst": 1,
        "sd": 1,
        "sched_cfg": {"min_prb_policy_ratio": 30, "max_prb_policy_ratio": 100},
    }


def minimums(cell):
    if isinstance(cell, list):
        return [one["attributes"]["rRMPolicyMinRatio"] for one in cell]
    return [one["sched_cfg"]["min_prb_policy_ratio"] for one in cell["cell_cfg"]["slicing"]]


@pytest.mark.parametrize("form", ["3gpp", "ocudu"])
def test_slices_are_rounded_for_the_cell_at_hand_and_other_counts_get_a_warning(form, capsys):
    scenario = two_on_one(mvnos={"count": 20, "users": 5})
    (cell,) = exported(scenario, form).values()
    out, err = capsys.readouterr()
    assert sum(51 * one // 100 for one in minimums(cell)) == 40
    assert "no NR cell has 100 blocks, and on a cell of 51 a file guarantees as few as 40" in err
    assert "on cells of 100 blocks, whole percentages leave out 0 " in out
    for blocks, kept in (51, 50), (106, 100), (273, 260):
        (cell,) = exported(scenario, form, blocks=blocks).values()
        out, err = capsys.readouterr()
        assert sum(blocks * one // 100 for one in minimums(cell)) == kept
        assert f"leave out {blocks - kept} of the slices' {blocks} blocks" in out
        assert "note" not in err
    exported(scenario, form, blocks=50)
    assert "no NR cell has 50 blocks" in capsys.readouterr().err
    exported("outage", form)
    out, err = capsys.readouterr()
    assert "on cells of 25, 50 or 100 blocks" in out
    assert "no NR cell has 50 or 100 blocks" in err


@pytest.mark.parametrize("form", ["3gpp", "ocudu"])
def test_under_3gpp_slices_share_what_was_on_offer_of_the_cells_real_blocks(form, capsys):
    with ranbus.Session("city", engine="solve", set={"sites.count": 3}, out="run") as session:
        slot = session.step(capacity={"rrh-0/1": 40.7, "rrh-1/0": 0})
    run = ranbus.load("run")
    held = {(row["rrh"], row["mvno"]): row["blocks"] for row in run.slices.to_pylist()}
    cells = list(cells_of(run, 0))
    for cell in cells:
        assert cell.blocks == 106
        assert cell.given == [held.get((cell.rrh, mvno), 0) for mvno in slot.mvnos]
    assert [sum(cell.given) for cell in cells[:4]] == [106, 40, 106, 0]
    assert [sum(cell.given) for cell in cells_of(run, 0, 51)][:4] == [51, 19, 51, 0]
    capsys.readouterr()
    export(Path("run"), Path("out"), form=form)
    files = [yaml.safe_load(path.read_text()) for path in sorted(Path("out").glob("rrh*"))]
    assert len(files) == 8
    assert 38 <= sum(106 * one // 100 for one in minimums(files[1])) <= 40
    (line,) = capsys.readouterr().err.splitlines()
    assert "only a part of the blocks was on offer at rrh-0/1;" in line
    export(Path("run"), Path("other"), form=form, blocks=51)
    assert "rates are for cells of 106 blocks" in capsys.readouterr().err


def test_a_hundred_rrhs_get_a_summary(capsys):
    scenario = {"rrh": [{"name": f"r{at}", "capacity": 9} for at in range(100)]}
    assert len(exported({**scenario, "mvnos": {"count": 2, "users": 50}}, "ocudu")) == 100
    assert len(capsys.readouterr().out.splitlines()) == 4


def test_the_core_is_told_of_every_slice_under_its_plmn(capsys):
    scenario = two_on_one({}, {"plmn": "310-410", "sst": 2, "sd": "00002a"}, {"name": "a\nb: c"})
    exported(scenario, "ocudu", tac=0)
    core = yaml.safe_load(Path("ocudu", CORE_FILE).read_text())
    plmns = [
        {"plmn": "00101", "tai_slice_support_list": [{"sst": 1, "sd": 1}, {"sst": 1, "sd": 2}]},
        {"plmn": "310410", "tai_slice_support_list": [{"sst": 2, "sd": 42}]},
    ]
    assert core == {
        "cu_cp": {"amf": {"supported_tracking_areas": [{"tac": 0, "plmn_list": plmns}]}}
    }
    Path("ocudu", "cell.yaml").unlink()
    export(Path("run"), Path("ocudu"), form="ocudu")
    assert f"{CORE_FILE} is not this run's list" in capsys.readouterr().err
    assert yaml.safe_load(Path("ocudu", CORE_FILE).read_text()) == core


def test_more_slices_than_ocudu_has_ids_for_are_refused():
    assert exported(two_on_one(mvnos={"count": 253, "users": 1}), "ocudu")
    crowd = two_on_one(mvnos={"count": 254, "users": 1})
    assert len(exported(crowd, "3gpp")["cell.json"]) == 254
    with pytest.raises(InputError, match=r"254 MVNOs, but .* at most 253"):
        export(Path("run"), Path("none"), form="ocudu")
    assert not Path("none").exists()


def test_options_of_other_formats_are_refused():
    for options in {"blocks": 51}, {"form": "3gpp", "tac": 1}:
        with pytest.raises(InputError, match="--format ocudu"):
            export(Path("run"), **options)


def test_names_stay_text_in_files_and_in_their_names():
    scenario = {
        "rrh": [{"name": name, "capacity": 100} for name in NAMES],
        "mvno": [{"name": name, "users": 5} for name in NAMES],
    }
    policies, configs = exported(scenario, "3gpp"), exported(scenario, "ocudu")
    assert {path.name for path in Path().iterdir()} == {"run", "3gpp", "ocudu"}
    assert len({name.lower() for name in policies} - {"con.json"}) == len(configs) == len(NAMES)
    assert all([one["id"] for one in cell] == NAMES for cell in policies.values())
    assert all(list(one) == ["cell_cfg"] for one in configs.values())
    assert {len(one["cell_cfg"]["slicing"]) for one in configs.values()} == {len(NAMES)}


def test_only_rrhs_that_are_up_have_a_file_even_over_an_earlier_export():
    assert "tower.json" in exported("outage", "3gpp", slot=0)
    assert "tower.json" not in exported("outage", "3gpp", slot=1)
    with pytest.raises(InputError, match="--overwrite"):
        export(Path("run"), Path("3gpp"), form="3gpp")
    with pytest.raises(InputError, match="did you mean 'ocudu'"):
        export(Path("run"), form="ocud")


def test_doubtful_slices_and_other_runs_files_are_pointed_out(capsys):
    exported("outage", "ocudu", blocks=51)
    assert "note" not in capsys.readouterr().err
    run = ranbus.simulate("faulty", engine="sim", set={"rounds_per_slot": 30})
    capsys.readouterr()
    export(run.path, Path("ocudu"), form="ocudu")
    notes = capsys.readouterr().err
    for part in "ended unsettled", "given no blocks: mvno-", "not of this run: harbour.yaml":
        assert part in notes


def test_identities_are_distinct_or_refused():
    alike = {"count": 2, "users": 1}
    cell = exported(two_on_one({}, {"sd": "000001"}, mvnos=alike), "ocudu")["cell.yaml"]
    assert [one["sd"] for one in cell["cell_cfg"]["slicing"]] == [2, 1, 3, 4]
    twins = two_on_one({"sd": "000007"}, {"sd": "000007", "plmn": "00102"})
    assert len(exported(twins, "3gpp")["cell.json"]) == 2
    for scenario, cause in (
        (twins, "differ only by `plmn`"),
        (two_on_one({"sd": "000007"}, {"sd": "000007"}), r"mvno\[1\].sd: 'm1' has the same"),
        (two_on_one({"sd": "12"}), "six hex digits"),
        (two_on_one({"plmn": "1-1"}), r"mvno\[0\].plmn: write the three digits"),
        (two_on_one({"sst": 256}), "sst"),
        (two_on_one({}, mvnos={**alike, "sd": "FFFFFF"}), "would pass FFFFFF"),
    ):
        with pytest.raises(InputError, match=cause):
            exported(scenario, "ocudu")


def test_a_run_of_the_first_release_exports(capsys, monkeypatch):
    for summary in (ROOT / "tests" / "formats").rglob("summary.json"):
        export(summary.parent, Path("out"), form="3gpp", overwrite=True)
        cell = json.loads(next(Path("out").iterdir()).read_text())
        assert sum(one["attributes"]["rRMPolicyMinRatio"] for one in cell) == 100
    assert "unsettled" not in capsys.readouterr().err  # it has no `misplaced`, so its gap decides
    monkeypatch.setattr("ranbus.results.base_stations.SETTLED_GAP", -1)
    export(summary.parent, Path("out"), form="3gpp", overwrite=True)
    assert re.search(r"gap of \d.*, so it may be unsettled", capsys.readouterr().err)
