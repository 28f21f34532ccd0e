"""HTML in which every plain string is escaped, so that a user's text can only be text."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from imcp_ros.text import printable


class Html(str):
    """Markup that is complete and safe."""


Content: TypeAlias = "str | Iterable[Content] | None"


def _render(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Html) else html.escape(printable(content))
    return "".join(map(_render, content or ()))


def tag(name: str, *children: Content, **attributes: object) -> Html:
    """An element. `name` may end in classes, as in `p.note`. Write `aria_label` for aria-label."""
    name, *classes = name.split(".")
    pairs = ({"class": " ".join(classes)} if classes else {}) | attributes
    words = "".join(f' {key.replace("_", "-")}="{_render(str(v))}"' for key, v in pairs.items())
    end = "\n" if name in ("h1", "p", "dd", "div", "tr", "li", "section", "figure") else ""
    return Html(f"<{name}{words}>{_render(children)}</{name}>{end}")


def table(header: Sequence[str], rows: Iterable[Sequence[Content]], kind: str = "plain") -> Html:
    """A table that scrolls by itself where the page is too narrow for it."""
    head = tag("thead", tag("tr", (tag("th", name, scope="col") for name in header)))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows))
    return tag("div.scroll", tag(f"table.{kind}", head, body))


def path_like(name: str) -> Html:
    """A name that may break after each slash."""
    return Html(re.sub(r"(?<=\w)/", "/<wbr>", _render(name)))


def facts(entries: Mapping[str, Content]) -> Html:
    """Each heading beside its text."""
    return tag("dl", ([tag("dt", key), tag("dd", text)] for key, text in entries.items()))
