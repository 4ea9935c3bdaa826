"""Checks a built site: every link and anchor leads somewhere, and no page loads anything from a network.

python docs/_site/check.py build/manual/html
"""

import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    def __init__(self, file: Path) -> None:
        super().__init__()
        self.anchors = {"", "top"}
        self.links: set[tuple[str, str]] = set()
        self.feed(file.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.anchors |= {value for key, value in attrs if key == "id" and value}
        self.links |= {(tag, value) for key, value in attrs if key in ("href", "src") and value}


def faults(site: Path) -> list[str]:
    """Return a line for each broken link and each thing that would be fetched."""
    pages = {file.resolve(): _Page(file) for file in sorted(site.rglob("*.html"))}
    found = [] if pages else [f"{site}: no pages"]
    for file, page in pages.items():
        for tag, link in sorted(page.links):
            parts = urlsplit(link)
            target = (file.parent / unquote(parts.path)).resolve() if parts.path else file
            if parts.scheme or parts.netloc:
                if parts.netloc and tag != "a":
                    found.append(f"{file.name}: loads {link}")
            elif not target.exists() or (target in pages and unquote(parts.fragment) not in pages[target].anchors):
                found.append(f"{file.name}: broken link {link}")
    remote = re.compile(r"""(url\(|@import)\s*["']?(https?:)?//""")
    return found + [
        f"{css.name}: loads from a network" for css in site.rglob("*.css") if remote.search(css.read_text())
    ]


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
