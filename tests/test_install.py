"""The package works outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from dcmg_gym import MicrogridEnv

ROOT = Path(__file__).parents[1]
FOLDERS = {"dcmg_gym": "dcmg_gym", "baselines": "dcmg_baselines", "configs": "dcmg_configs"}


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in found}


def test_an_install_from_git_has_every_file_and_runs(tmp_path):
    """pip builds a wheel from the URL, and installs that."""
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "All"]):
        subprocess.run([*git, *command], check=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile", "--target", site]
    subprocess.run([*pip, f"git+{source.as_uri()}"], check=True)

    for folder, package in FOLDERS.items():
        assert files(site / package) == files(ROOT / folder)

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    where = f"print([__import__(name).__file__ for name in {list(FOLDERS.values())}])"
    assert subprocess.check_output([sys.executable, "-c", where], **outside).count(str(site)) == 3
    MicrogridEnv("feeder16").reset()  # The checkout compiles, if it has not yet.
    run = [site / "bin" / "dcmg", "run", "--env", "dcmg/Feeder16-v0", "--agent", "rule", "--out", "day"]
    done = subprocess.run(run, stderr=subprocess.PIPE, **outside)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "day" / "summary.json").read_text())["ems_cost"] > 0
    assert "compiling" not in done.stderr

    # A file that pip does not know would outlive the install, and shadow an editable one.
    for folder, package in FOLDERS.items():
        kept = {path.relative_to(site / package) for path in (site / package).rglob("*") if path.is_file()}
        assert {path for path in kept if path.suffix != ".pyc"} == files(ROOT / folder)
