"""The package as a user's project meets it."""

import os
import re
import shlex
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

import softcell
from tests.needs import ROOT
from tests.services.processing import rig


def python(*arguments, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


def test_importing_it_loads_nothing_heavy(tmp_path):
    code = "import sys, softcell; print({'numpy', 'pydantic', 'polars', 'services'} & sys.modules.keys())"
    assert python("-c", code, folder=tmp_path).stdout == "set()\n"


def test_every_public_name_loads_and_is_in_the_manual():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in [*softcell.__all__, "mount"]:
        assert getattr(softcell, name).__name__ == name
        assert re.search(rf"`(softcell\.)?{name}\b", page), name
    assert not hasattr(softcell, "Processor")


@pytest.mark.parametrize("own", ["services/__init__.py", "schemas.py"])
def test_a_projects_own_package_of_our_name_gets_one_line(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).touch()
    line = f"{tmp_path / own} hides softcell's own package"
    command = python("-m", "softcell", "--help", folder=tmp_path)
    assert (command.returncode, command.stderr.count("\n")) == (2, 1)
    assert command.stderr.startswith(f"softcell: {line}")
    assert f"\nImportError: {line}" in python("-c", "from softcell import fit", folder=tmp_path).stderr


def test_a_plain_folder_of_our_name_hides_nothing(tmp_path):
    (tmp_path / "schemas").mkdir()
    assert python("-c", "from softcell import Alert", folder=tmp_path).returncode == 0


def test_the_wheel_has_the_package_its_types_and_the_command(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"softcell/__init__.py", "softcell/py.typed"} <= set(wheel.namelist())
        (entry_points,) = [name for name in wheel.namelist() if name.endswith("entry_points.txt")]
        assert b"softcell = softcell.__main__:main" in wheel.read(entry_points)


def test_the_manuals_code_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(rig.telemetry(rig.VAN, 3)[0]).assign(battery_id="van-003").to_csv("fleet.csv", index=False)
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)), {})
    assert re.search(r"\[Estimate\(.*battery_id='van-7'.* soc=0\.\d", capsys.readouterr().out)


def test_the_example_finds_the_battery_with_a_weak_cell(tmp_path):
    example = ROOT / "examples" / "fleet_health.py"
    simulate = re.search(r"^    (softcell .*)", example.read_text(), re.MULTILINE)[1]
    planted = python("-m", *shlex.split(simulate), folder=tmp_path).stdout.partition(":")[0]
    done = python(example, "fleet/telemetry", folder=tmp_path)
    assert done.returncode == 0, done.stderr
    alerts = re.findall(r"\d\d:\d\d (\S+) (\w+): ", done.stdout)
    assert (planted, "cell_imbalance") in alerts
    assert {battery_id for battery_id, _ in alerts} == {planted}
    assert softcell.Profile.load(tmp_path / "van.json").capacity_ah == pytest.approx(150, rel=0.1)
