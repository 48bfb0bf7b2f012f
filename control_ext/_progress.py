"""Progress bars for work that may take more than a few seconds."""

import sys
from typing import Any

_DELAY = 2.0  # seconds of work before a bar appears


def progress_bar(description: str, total: int | None = None, progress: bool | None = None) -> Any:
    """Return a tqdm bar, to be used as a context manager.

    With ``progress=None`` it shows only in a terminal or a notebook.
    """
    from tqdm import tqdm

    if progress is None:
        terminal = getattr(sys.stderr, "isatty", lambda: False)()
        progress = terminal or "ipykernel" in sys.modules
    return tqdm(desc=description, total=total, delay=_DELAY, leave=False, disable=not progress)
