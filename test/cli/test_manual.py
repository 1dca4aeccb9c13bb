"""The manual's links lead somewhere, and its commands have the flags that it gives them."""

import re
from pathlib import Path

import pytest
import typer

from fmcw_lio.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.is_file(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    table = text_of(PAGES[0]).split("## Manual")[1]
    assert set(re.findall(r"\(docs/(\S+\.md)\)", table)) == {page.name for page in PAGES[1:]}


def test_every_command_in_the_manual_exists_with_its_flags():
    commands = typer.main.get_command(app).commands
    calls = re.findall(r"fmcw-lio ([a-z]+)([^`#\n]*)", "\n".join(map(text_of, PAGES)))
    assert {name for name, _ in calls} == set(commands)
    for name, arguments in calls:
        flags = {flag for each in commands[name].params for flag in each.opts + each.secondary_opts}
        assert set(re.findall(r"--[a-z-]+", arguments)) <= flags, name + arguments
