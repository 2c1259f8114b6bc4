#!/usr/bin/env python3
"""Compare the public Rust items, as `cargo doc` last wrote them, with the snapshot in .ci/api.

A line that is gone breaks somebody's program. `--update` accepts what has changed.
"""

import html
import re
import sys
from pathlib import Path

SNAPSHOTS = Path(__file__).parent / "api"
ROOT = SNAPSHOTS.parents[1]
NOT_FOR_RUST = {"capi", "python"}
DECLARATION = re.compile(
    r'<pre class="rust item-decl">(?P<item>.*?)</pre>'
    r'|<h3 class="code-header">(?P<impl>(?:unsafe )?impl.*?)</h3>'
    r'|<section id="(?:method|associatedconstant)[^"]*" class="(?:method|associatedconstant)">'
    r'.*?<h4 class="code-header">(?P<member>.*?)</h4>',
    re.DOTALL,
)
# Every type has the traits after these marks, or gets them from another crate.
END = re.compile('id="(blanket-implementations|implementors|deref-methods)')
UNPROMISED = re.compile(r" !?(Freeze|\w*Unpin|\w*UnwindSafe|StructuralPartialEq) for | !\w+ for ")


def text(markup: str) -> str:
    plain = re.sub(r"<summary.*?</summary>|<[^>]*>|ⓘ", "", markup.replace("<div", " <div"))
    return re.sub(r"// \w+ \w+", "", html.unescape(plain))


def declarations(page: Path) -> set[str]:
    """One line for each field, variant, method and trait of an item."""
    found = set()
    for match in DECLARATION.finditer(END.split(page.read_text())[0]):
        lines = text(match[match.lastindex or 0])
        is_list = match["item"] and not page.name.startswith("fn.")
        for line in re.split(r"\n(?=    \w)|\n}$", lines) if is_list else [lines]:
            found.add(" ".join(line.split()).replace("( ", "(").replace(", )", ")"))
    return {line for line in found if line and not UNPROMISED.search(line)}


def surface(folder: Path) -> set[str]:
    lines = set()
    for page in folder.rglob("*.*.html"):
        path = [*page.parent.relative_to(folder).parts, page.name.split(".")[1]]
        found = declarations(page)
        traits = {it: re.fullmatch(r"impl(?:<[^>]*>)? (\w+) for [^:]*", it) for it in found}
        simple = sorted(match[1] for match in traits.values() if match)
        others = {it for it, match in traits.items() if not match and " for " in it}
        others |= {it for it in found if not it.startswith("impl")}
        lines |= {f"{'::'.join(path)}: {it}" for it in [*others, *map("is {}".format, simple)]}
    return lines


def main() -> None:
    problems = []
    for manifest in sorted(ROOT.glob("crates/*/Cargo.toml")):
        name = manifest.parent.name
        if name in NOT_FOR_RUST:
            continue
        now = surface(ROOT / "target/doc" / f"windrow_{name}".replace("-", "_"))
        snapshot = SNAPSHOTS / f"{name}.txt"
        before = set(snapshot.read_text().splitlines()) if snapshot.exists() else set()
        problems += [f"gone from {name}: {line}" for line in sorted(before - now)]
        problems += [f"new in {name}: {line}" for line in sorted(now - before)]
        if sys.argv[1:] == ["--update"] and now != before:
            snapshot.write_text("".join(f"{line}\n" for line in sorted(now)))
    if problems and sys.argv[1:] != ["--update"]:
        raise SystemExit("\n".join([*problems, __doc__]))


if __name__ == "__main__":
    main()
