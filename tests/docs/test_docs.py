"""The manual's links lead somewhere, it names all that users can set, and its guides run."""

import re
import shlex
import typing
from pathlib import Path

import pydantic
import pytest
import typer.main

from commonwatt.cli.app import build_app
from commonwatt.inputs.household import HouseholdSettings
from commonwatt.inputs.settings.community import Settings

ROOT = Path(__file__).parents[2]
PAGES = {
    path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
}
MANUAL = "\n".join(PAGES.values())


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[ROOT / page], re.DOTALL | re.MULTILINE)


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def options_of(command):
    yield from (
        name for parameter in command.params for name in parameter.opts if name.startswith("--")
    )
    for subcommand in getattr(command, "commands", {}).values():
        yield from options_of(subcommand)


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from keys_of(field.annotation)
    for argument in typing.get_args(annotation):
        yield from keys_of(argument)


def test_every_link_leads_somewhere():
    broken = []
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            if not target.exists() or (anchor and anchor not in anchors(PAGES[target])):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[ROOT / "README.md"]))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}


def test_every_option_and_key_is_documented():
    names = {
        *options_of(typer.main.get_command(build_app())),
        *keys_of(Settings),
        *keys_of(HouseholdSettings),
    }
    assert len(names) > 100
    assert sorted(name for name in names if not re.search(rf"{name}\b", MANUAL)) == []


@pytest.mark.parametrize("page", ["docs/organiser.md", "docs/researcher.md"])
def test_a_guide_runs_as_written(cli, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    assert lines
    for line in lines:
        program, *arguments = shlex.split(line, comments=True)
        finished = cli(*arguments)
        assert (program, finished.status) == ("commonwatt", 0), finished.err
    for script in blocks(page, "python"):
        exec(script, {})
