import gc
import html
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

import multibat
from multibat import _tool

REPOSITORY = Path(__file__).parents[2]


def test_the_readme_runs_without_dotnet(tmp_path):
    assert shutil.which("dotnet") is None and "MULTIBAT_TOOL" not in os.environ
    script = (REPOSITORY / "README.md").read_text().split("```python\n")[1].split("```")[0]
    script += "\nassert len(result.runs) == 40"
    script += "\nassert all(w.startswith('the grid is') for w in result.runs.warning.dropna())"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    subprocess.run([Path(sys.executable).with_name("multibat"), "init"], cwd=tmp_path, check=True)
    assert (tmp_path / "case.toml").exists()


def test_the_notebook_runs_and_shows_a_report(tmp_path):
    notebook = nbformat.read(REPOSITORY / "docs/tutorials/notebook.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    assert any("<iframe" in page and "Plating starts" in page for page in pages)


def test_a_sweep_gives_frames_that_hold_the_charge(anode):
    result = multibat.run(anode, set={"sweep.parameters.rate": np.array([1, 2])})
    assert list(result.runs["parameters.rate"]) == [1, 2]
    assert list(result.runs.status) == ["done", "done"]
    np.testing.assert_allclose(result.timeseries.groupby("run_id").state_of_charge.last(), [0.15, 0.2], atol=1e-6)
    assert result.timeseries.step.dtype == np.int32
    folder = result.folder
    del result
    gc.collect()
    assert not folder.exists()


def test_an_array_goes_in_and_comes_out_with_its_axes(anode, tmp_path):
    image = multibat.generate(anode)
    assert image.shape == (24, 14, 12)
    assert multibat.analyze(image == 1, 1)["porosity"] == pytest.approx((image == 0).mean())
    case = {**anode, "electrode": {"image": np.asfortranarray(image), "voxel_size_um": 1}}
    phases = multibat.run(case, tmp_path / "out").fields()["phase"]
    np.testing.assert_array_equal(phases[2:26], image)
    assert "1 kept" in repr(multibat.run(case, tmp_path / "out"))
    assert multibat.Result.open(tmp_path / "out").runs.porosity[0] == pytest.approx((image == 0).mean())


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda case: multibat.run(case, set={"cell.temprature_K": 280}), "cell.temperature_K"),
        (lambda case: multibat.run(case, set={"cell.temperature_K": float("nan")}), "finite"),
        (lambda case: multibat.run(case, set=["cell.temperature_K=280"]), "must be a dict"),
        (lambda case: multibat.run("no such case.toml"), "no such case.toml"),
        (lambda case: multibat.run(3), "path or a dict"),
        (lambda case: multibat.run(case, set={"electrode.image": np.ones((3, 3))}), "z, y, x"),
        (lambda case: multibat.analyze(np.ones((3, 3, 3))), "voxel"),
        (lambda case: multibat.reduce(case), "reduction"),
    ],
)
def test_bad_input_raises_its_message(anode, call, words):
    with pytest.raises(multibat.InputError, match=words):
        call(anode)


def test_text_stays_text_in_a_notebook(porous):
    title = '"><script>alert(1)</script> ü'
    page = multibat.run(porous, set={"output.title": title})._repr_html_()
    assert page.count("<") == 2
    assert title in html.unescape(html.unescape(page))


def test_a_reduced_model_stays_loaded_and_outlives_the_process(anode, tmp_path):
    case = {**anode, "reduction": {"ranges": {"parameters.rate": [1, 3]}}}
    model = multibat.reduce(case)
    run = model.run({"parameters.rate": 1.7})
    full = multibat.run(anode, set={"parameters.rate": 1.7})
    assert run["final_voltage_V"] == pytest.approx(full.runs.final_voltage_V[0], abs=1e-3)
    assert run.timeseries.voltage_V.iloc[-1] == run.runs.final_voltage_V[0]
    with pytest.warns(RuntimeWarning, match="outside the trained"):
        model.run({"parameters.rate": 4})
    with pytest.raises(multibat.InputError, match="nothing in the case refers"):
        model.run({"parameters.rat": 2})
    model.save(tmp_path / "anode.model")
    _tool.tool().close()
    for again in (model, multibat.ReducedModel(tmp_path / "anode.model", case)):
        assert again.run({"parameters.rate": 1.7})["final_voltage_V"] == run["final_voltage_V"]
    assert list(multibat.run(anode, model=model).runs.model) == ["reduced"]


def test_a_fit_finds_the_value_of_its_curve(porous, tmp_path):
    key = "materials.active.rate_constant"
    multibat.run(porous, set={key: 2e-3}).timeseries[["time_s", "voltage_V"]].to_csv(tmp_path / "a.csv", index=False)
    found = multibat.fit({**porous, "measured": [{"file": tmp_path / "a.csv"}], "fit": {"ranges": {key: (1e-4, 1e-2)}}})
    assert found.values.value[key] == pytest.approx(2e-3, rel=0.01)
    assert multibat.run(found.case).runs.voltage_rms_V[0] < 1e-4


def test_the_best_rate_lies_on_its_bound(porous):
    bound = {"lowest_plating_overpotential_V": 0.02}
    aim = {"maximize": "final_state_of_charge", "ranges": {"parameters.rate": [1, 8]}, "at_least": bound}
    best = multibat.optimize({**porous, "optimize": aim})
    assert best.is_feasible and best.aim == pytest.approx(0.1 + best.values["parameters.rate"] / 20, abs=1e-5)
    assert multibat.run(best.case).runs.lowest_plating_overpotential_V[0] == pytest.approx(0.02, abs=3e-4)


def test_ctrl_c_stops_a_run_and_the_next_call_works(anode, porous, tmp_path):
    long = {**anode, "protocol": {"repeat": 10000, "steps": ["Lithiate at 1C for 60 s", "Delithiate at 1C for 60 s"]}}
    script = f"""
import multibat
try:
    multibat.run({long}, "out")
except KeyboardInterrupt:
    print(multibat.run({porous}).runs.status[0])
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, text=True, **pipes) as child:
        assert any(line.startswith("Running") for line in child.stderr)
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=120)[0] == "done\n"
    assert list((tmp_path / "out/state").glob("checkpoint-*"))


def test_diagnostics_are_a_frame_and_routine_notes_are_one_line(porous, capsys, monkeypatch):
    case = {**porous, "materials": {"sei": {"resistivity": 1e5}}}
    monkeypatch.setattr(multibat.options, "notes", True)
    table = multibat.run(case).diagnostics
    assert list(table.columns) == ["run_id", "level", "code", "time_s", "text"]
    assert list(table.code[table.run_id.isna()]) == ["law-off"]
    grid = table.query("code == 'grid'").iloc[0]
    assert (grid.run_id, grid.level) == (0, "note")
    brief = capsys.readouterr().err
    assert "2 routine notes" in brief and "No SEI grows" in brief and grid.text not in brief
    monkeypatch.setattr(multibat.options, "verbose", True)
    multibat.run(case)
    assert grid.text in capsys.readouterr().err
