"""A MkDocs hook that gives the search page its index as a script.

A page that is opened from a local file may neither fetch JSON nor start a worker, and MkDocs' own search does both.
"""

from pathlib import Path
from typing import Any


def on_post_build(config: Any) -> None:
    index = Path(config.site_dir, "search", "search_index.json")
    index.with_suffix(".js").write_text(f"const SEARCH_INDEX = {index.read_text(encoding='utf-8')};", encoding="utf-8")
