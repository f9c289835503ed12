"""The manual's examples print what it shows, and its references are complete. `manual.py` runs the examples."""

import json
import re
from pathlib import Path

import pytest
import typer
from manual import PAGES, PATHS, RUNNABLE, blocks_of, mismatches

import netsim
import viz
from netsim.cli.main import app
from netsim.scenario.schema import SECTIONS, ChangeSection, Section, SiteFile

WITH_EXAMPLES = [name for name in PAGES if any(block.kind in RUNNABLE for block in blocks_of(PAGES[name]))]


@pytest.mark.parametrize("page", sorted(WITH_EXAMPLES))
def test_the_examples_print_what_is_shown(page):
    reports = mismatches(PAGES[page])
    if reports:
        pytest.fail("\n".join(reports), pytrace=False)


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nnetsim new site-17.toml\n```\n\nIt prints:\n\n```text\nsite-{}.toml\n```",
        "```python\nprint('a', 'b', 10 + 7, sep='\\n')\n```\n\n```text\n...\nb {}\n```",
        "```python\nten = 10\n```\n\n```pycon\n>>> ten + 7\n{}\n```",
    ],
    ids=["sh", "python", "pycon"],
)
@pytest.mark.parametrize(("shown", "reports"), [(17, 0), (18, 1), (7, 1), (1, 1)])
def test_a_wrong_digit_is_reported(page, shown, reports):
    assert len(mismatches(page.format(shown))) == reports


def test_an_output_that_nothing_prints_is_refused():
    with pytest.raises(AssertionError, match="line 5"):
        blocks_of("```bash\nls\n```\n\n```text\nsite.toml\n```")


def reference_rows(section):
    for name, field in SECTIONS[section].model_fields.items():
        inherited = {"network": SiteFile, "require.faults": ChangeSection}.get(section, Section).model_fields
        if field.description and name not in inherited:
            default = (
                "required"
                if field.is_required()
                else ""
                if field.default in (None, [])
                else f"`{json.dumps(field.default)}`"
            )
            yield f"| `{name}` | {default} | {field.description} |"


def test_the_scenario_reference_is_the_schema():
    listed = re.findall(
        r"^\| `\w+` \| (?:required|`.*?`|) \| .*$",
        PAGES["scenarios"].partition("## Unit families")[0],
        re.MULTILINE,
    )
    assert sorted(listed) == sorted(row for section in SECTIONS for row in reference_rows(section))


def test_every_flag_and_public_name_is_documented():
    flag_pages = "".join(PAGES[name] for name in ("commands", "replay", "logs", "watch"))
    for command in typer.main.get_command(app).commands.values():
        for flag in (flag for option in command.params for flag in option.opts if flag.startswith("--")):
            assert re.sub("^--(whiten|checks|power)", r"--no-\1", flag) in flag_pages
    for name in {*netsim.__all__, *viz.__all__} - {"__version__"}:
        assert re.search(rf"[`.]{name}\b", PAGES["python"]), name


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", text):
            assert (PATHS[page].parent / target).exists(), (page, target)
            headings = re.findall("^#+ (.*)", PAGES.get(Path(target).stem or page, ""), re.MULTILINE)
            assert not anchor or anchor in [
                re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in headings
            ]


def test_the_readme_lists_every_page():
    manual = PAGES["README"].partition("\n## Manual\n")[2]
    listed = {PATHS["README"].parent / target for target in re.findall(r"\]\((docs/[^)#]*)\)", manual)}
    assert listed == set(PATHS["README"].parent.glob("docs/**/*.md"))
