"""Writes the tables of flags in docs/reference/command.md from the options' declarations."""

import re
from pathlib import Path

from weber_dask._cli.commands import SUBCOMMANDS
from weber_dask._options import Option, Section

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference" / "command.md"
START, END = "<!-- workflows/docs writes the tables from here -->", "<!-- to here. -->"
USUAL = ["fit", "sweep", "assign"]
FLAG = re.compile(r"(?<![\w`-])(--?[a-z][a-z0-9-]*)")


def tables() -> str:
    takers: dict[Option, list[str]] = {}
    for command in SUBCOMMANDS:
        for flags in command.sections().values():
            for flag in flags:
                takers.setdefault(flag.declared, []).append(str(command.name))
    lines = []
    for section in Section:
        lines += ["", f"### {section.value}", "", "| flag | meaning |", "|---|---|"]
        lines += [row(own, names) for own, names in takers.items() if own.section is section]
    return "\n".join(lines)


def row(declared: Option, commands: list[str]) -> str:
    usage, meaning = f"{declared.flag} {declared.kind.metavar}".strip(), FLAG.sub(r"`\1`", declared.help)
    cells = [f"`{usage}`", f"{meaning} {exceptions(commands)}".strip()]
    return f"| {' | '.join(cell.replace('|', chr(92) + '|') for cell in cells)} |"


def exceptions(commands: list[str]) -> str:
    """The subcommands that take a flag, unless they are the usual ones."""
    if len(commands) == len(SUBCOMMANDS):
        return "*(all)*"
    if commands[: len(USUAL)] == USUAL:
        return f"*(also {', '.join(others)})*" if (others := commands[len(USUAL) :]) else ""
    return f"*({', '.join(commands)})*"


def page() -> str:
    text = PAGE.read_text(encoding="utf-8")
    return f"{text[: text.index(START)]}{START}\n{tables()}\n\n{text[text.index(END) :]}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
