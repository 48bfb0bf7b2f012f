"""Draw the manual's pictures, by running the code on its pages."""

import os
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent

for page in [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
    text, namespace = page.read_text(encoding="utf-8"), {}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for code, picture in re.findall(
            r"```python\n(.*?)```\n(?:\n!\[.*?\]\((.*?)\))?", text, re.S
        ):
            exec(code, namespace)
            if picture:
                plt.savefig(page.parent / picture, dpi=90)
            plt.close("all")
        os.chdir(DOCS)
