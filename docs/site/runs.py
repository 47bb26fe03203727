"""Running an example once, and keeping what it printed and drew."""

import hashlib
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from docs.site.contents import EXAMPLES, ROOT

CACHE = ROOT / "build" / "site-examples"
PRINTED = "printed.txt"


def results_of(name: str) -> Path | None:
    """The folder with an example's text and pictures, or None if its data is absent.

    The example runs again when its script, its data or fqrc's version changes.
    """
    script = ROOT / "examples" / f"{name}.py"
    _, data_name = EXAMPLES[name]
    command = [sys.executable, str(script)]
    key = hashlib.sha256(script.read_bytes())
    key.update(metadata.version("fqrc").encode())

    if data_name is not None:
        if not os.environ.get("FQRC_DATA_DIR"):
            return None
        data = Path(os.environ["FQRC_DATA_DIR"], data_name).resolve()
        if not data.exists():
            return None
        command.append(str(data))
        for path in [data, *sorted(data.glob("*"))]:
            key.update(f"{path} {path.stat().st_mtime}".encode())

    folder = CACHE / name / key.hexdigest()[:16]
    if not (folder / PRINTED).exists():
        shutil.rmtree(folder.parent, ignore_errors=True)
        folder.mkdir(parents=True)
        run(command, folder)
    return folder


def run(command: list[str], folder: Path) -> None:
    """Run a script in the folder. Its text is written last, and so marks a finished run."""
    print("Running", Path(command[1]).name, flush=True)
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, check=True)
    (folder / PRINTED).write_bytes(done.stdout)
