"""Slices as 3GPP's policy ratios and as OCUDU's configuration."""

import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import ranbus
from ranbus.cli.export import export
from ranbus.errors import InputError
from ranbus.results.base_stations import percentages
from support import ROOT

NAMES = ["../x", "a: b", "two\nlines\u2028", "CON", "A", "a", "# é"]


def two_on_one(*mvnos, **keys):
    tables = [{"name": f"m{at}", "users": 30 + 40 * at, **one} for at, one in enumerate(mvnos)]
    return {"rrh": [{"name": "cell", "capacity": 100}], "mvno": tables, **keys}


def exported(scenario, form, **options):
    run = ranbus.simulate(scenario, engine="solve", out="run", overwrite=True)
    export(run.path, Path(form), form=form, overwrite=True, **options)
    load = json.loads if form == "3gpp" else yaml.safe_load
    return {path.name: load(path.read_text()) for path in Path(form).iterdir()}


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
    exported("outage", "ocudu")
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


def test_a_run_of_the_first_release_exports():
    for summary in (ROOT / "tests" / "formats").rglob("summary.json"):
        export(summary.parent, Path("out"), form="3gpp", overwrite=True)
        cell = json.loads(next(Path("out").iterdir()).read_text())
        assert sum(one["attributes"]["rRMPolicyMinRatio"] for one in cell) == 100
