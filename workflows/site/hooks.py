"""Makes the pages read in the site as they do in the repository."""

from typing import Any


def on_page_content(html: str, **_: Any) -> str:
    """A bar in a table's code is escaped for GitHub, and MkDocs would show the backslash."""
    return html.replace("\\|", "|")
