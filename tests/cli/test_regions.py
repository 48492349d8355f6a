"""Crops and exclusions, from the command line to the saved file and back."""

import json
import subprocess
import sys

import numpy as np
import pytest
import sample_files as samples

import napari_ripley as nr

QUICK = ["--solute", "Mg", "--relabelings", "19", "--no-check"]
STEPS = (
    "--slab 6,6,6,0,1,1,9 --exclude-sphere 2,6,6,2 --exclude-sphere 9,6,6,1 "
    "--exclude-box 0,0,0,3,3,20 --exclude-cylinder 6,9,6,1,40 --exclude-slab 11,0,0,1,0,0,1"
)


@pytest.mark.parametrize("stated", [[], ["--window", "box:-1,-1,-1,13,13,13"]], ids=len)
def test_every_output_states_and_repeats_the_steps(command, files, tmp_path, stated):
    options = [*QUICK, *STEPS.split(), *stated, "--json", "--out", tmp_path, "--save"]
    status, out, _ = command("analyze", files[0], *options)
    x, y, z = samples.clustered_records(12)[:, :3].T
    kept = (abs(y + z - 12) <= 4.5 * 2**0.5) & ((x > 3) | (y > 3)) & (abs(x - 11) > 0.5)
    kept &= np.hypot(x - 6, y - 9) > 1
    for center, radius in ((2, 2), (9, 1)):
        kept &= (x - center) ** 2 + (y - 6) ** 2 + (z - 6) ** 2 > radius**2
    values = json.loads(out)
    assert (status, values["n_points"]) == (0, kept.sum())
    assert [each["shape"] for each in values["regions"]] == ["slab", *["outside"] * 5]
    assert values["regions"][-1]["region"]["thickness"] == 1
    assert "were excluded" in (tmp_path / "run.html").read_text(encoding="utf-8")

    saved, names = nr.load(tmp_path / "run.ripley"), {}
    assert "ions.exclude(nr.Sphere(center=(2.0, 6.0, 6.0), radius=2.0))" in saved.script()
    exec(saved.script(), names)
    assert saved.to_dict() == values
    again = names["analysis"].to_dict()
    for key in ("regions", "window", "summary"):
        assert again[key] == values[key]
    assert again["msa"]["table"] == values["msa"]["table"]
    assert saved.ions.pattern("Mg").window.same_as(saved.pattern.window) == (not stated)


def test_a_new_process_opens_a_file_with_exclusions(files, tmp_path):
    ions = nr.read(files[0]).exclude(nr.Slab(6, (0, 0, 1), 2))
    path = nr.Analysis(ions.pattern("Mg"), ions=ions).save(tmp_path / "a.ripley")
    code = "import sys, napari_ripley as nr; print(len(nr.load(sys.argv[1]).ions))"
    assert int(subprocess.check_output([sys.executable, "-c", code, path])) == len(ions)


@pytest.mark.parametrize(
    ("option", "text", "cause"),
    [
        ("--exclude-slab", "0,0,0,0,0,0,1", "--exclude-slab 0,0,0,0,0,0,1: normal"),
        ("--slab", "0,0,0,1", "NX,NY,NZ,THICKNESS"),
        ("--exclude-sphere", "6,6,6,50", "holds all ions"),
        ("--window", "slab:6,6,6,0,0,1,50", "takes one of box"),
    ],
)
def test_a_wrong_region_is_named(command, files, option, text, cause):
    status, _, (line,) = command("analyze", files[0], *QUICK, option, text)
    assert status == 1
    assert cause in line


@pytest.mark.parametrize(("flags", "surveyed"), [([], True), (["--no-survey"], False)])
def test_the_survey_can_be_left_out(command, files, flags, surveyed):
    _, out, _ = command("analyze", files[0], *QUICK, *flags, "--json")
    assert (json.loads(out).get("survey") is not None) == surveyed
