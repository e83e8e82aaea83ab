"""Write generated tables into a page, between its marker comments."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def regenerate(page, sections, wanted):
    """Run each section, or only those `wanted`, and replace its part of the page."""
    path = DOCS / page
    for section in sections:
        name = section.__name__
        if wanted and name not in wanted:
            continue
        body = section()
        print(f"\n{name}\n{body}", flush=True)
        block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text, found = block.subn(
            lambda m, body=body: f"{m[1]}\n{body}\n\n{m[2]}", path.read_text("utf-8")
        )
        if found != 1:
            raise SystemExit(f"{page} needs exactly one <!-- {name} --> marker")
        path.write_text(text, "utf-8")
