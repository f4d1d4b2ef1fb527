"""The manual's links lead somewhere, and it names all that users can set."""

import re
import typing

import pydantic
import typer.main

from commonwatt.cli.app import build_app
from commonwatt.inputs.household import HouseholdSettings
from commonwatt.inputs.settings.community import Settings
from tests.docs.pages import PAGES, ROOT

MANUAL = "\n".join(PAGES.values())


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
    listed = set(re.findall(r"\(docs/\w+/([\w-]+\.md)", PAGES[ROOT / "README.md"]))
    assert listed == {page.name for page in ROOT.glob("docs/*/*.md")}


def test_every_option_and_key_is_documented():
    names = {
        *options_of(typer.main.get_command(build_app())),
        *keys_of(Settings),
        *keys_of(HouseholdSettings),
    }
    assert len(names) > 100
    assert sorted(name for name in names if not re.search(rf"{name}\b", MANUAL)) == []
