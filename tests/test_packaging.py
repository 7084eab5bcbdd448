"""The wheel works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = {
    "bci_server": ROOT / "bci_server",
    "bci_server/shipped": ROOT / "models",
    "bci_training": ROOT / "training" / "bci_training",
}
TRAINING_ONLY = {"bci_training", "torch", "sklearn", "pyriemann", "mne_lsl"}

USE = """
import json, sys
import httpx, numpy as np
import bci_server.cli.app
from bci_server import Chunk, Layout, Pipeline, load_model
from bci_server.api.server import Server
from bci_server.sessions.config import ServerConfig

model = load_model("motor-imagery")
names = model.spec.preprocessing.channels
eeg = np.random.default_rng(0).normal(0, 20, (len(names), 500))
pipeline = Pipeline(model, Layout(name="amp", ch_names=names, sfreq=250))
events = pipeline.push(Chunk(eeg, np.arange(500) / 250))
with Server(ServerConfig(port=0, recordings="r", profiles="p")) as server:
    with httpx.Client(base_url=server.url, trust_env=False) as client:
        console, models = client.get("/").text, client.get("/api/v1/models").json()
print(json.dumps({
    "home": bci_server.__file__,
    "ends": [event["end"] for event in events if event["type"] == "prediction"],
    "console": console,
    "models": [each["name"] for each in models],
    "modules": list(sys.modules),
}))
"""


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_wheel_built_from_the_sdist_is_whole_and_runs_elsewhere(tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {
        f"{place}/{path.relative_to(folder).as_posix()}"
        for place, folder in FOLDERS.items()
        for path in folder.rglob("[!.]*")
        if path.is_file() and "__pycache__" not in path.parts
    }

    seen = json.loads(python("-c", USE, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}))
    assert Path(seen["home"]).is_relative_to(site)
    assert seen["ends"] == [1.0, 1.5, 2.0]
    assert seen["console"] == (site / "bci_server/console/index.html").read_text("utf-8")
    assert sorted(seen["models"]) == sorted(path.stem for path in ROOT.glob("models/*.onnx"))
    assert not (TRAINING_ONLY | {"onnx"}) & set(seen["modules"])


def test_the_sdist_leaves_out_whatever_else_lies_in_the_checkout(tmp_path):
    clone = tmp_path / "clone"
    for folder in FOLDERS.values():
        ignore = shutil.ignore_patterns("__pycache__", "*.onnx")
        shutil.copytree(folder, clone / folder.relative_to(ROOT), ignore=ignore)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, clone)
    strays = (
        "stray.xdf stray.onnx stray.html data/stray.csv docs/stray.edf models/stray.npz "
        "bci_server/stray.txt training/bci_training/stray.fif env/lib/bci_server/stray.py"
    )
    for name in strays.split():
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        (clone / name).write_text("private")
    python("-m", "venv", "--without-pip", clone / "stray-venv")
    python("-m", "hatchling", "build", "-t", "sdist", "-d", tmp_path, cwd=clone)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        packed = [name.partition("/")[2] for name in sdist.getnames()]
    assert "bci_server/fileio.py" in packed
    assert [name for name in packed if "stray" in name] == []
