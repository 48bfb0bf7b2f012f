"""Run every notebook in an empty folder; with --write, store the outputs."""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def is_progress(output: dict) -> bool:
    return (
        output.get("name") == "stderr"
        and "\r" in output["text"]
        and "Warning" not in output["text"]
    )


os.environ.pop("MPLBACKEND", None)  # which would keep the pictures out of the notebooks
start = time.perf_counter()
for path in sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=120, record_timing=False).execute(cwd=folder)
    for cell in notebook.cells:
        if "outputs" in cell:  # progress bars come and go with the machine's speed
            cell.outputs = [o for o in cell.outputs if not is_progress(o)]
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                sys.exit(f"{path.name} wrote to stderr:\n{output.text}")
        shown = any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        if cell.cell_type == "code" and "plot(" in cell.source and not shown:
            sys.exit(f"{path.name} shows no picture for:\n{cell.source}")
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    print(f"{path.name}: done after {time.perf_counter() - start:.0f} s")
