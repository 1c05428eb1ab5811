"""The manual's examples print what it shows, its links lead somewhere, and it omits nothing."""

import dataclasses
import inspect
import re
import runpy
import tomllib

import nbformat
import pytest
import typer
from manual import BLOCK, ROOT, agree, executed, outputs, shown_by
from support import slow_except

import bayesrepair as br
from bayesrepair._results import Result
from bayesrepair._spelling import FORMER_NAMES, flag_of
from bayesrepair.cli.app import app

MANUAL = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
WITH_EXAMPLES = [page for page in MANUAL if re.search("```(python|sh)", page.read_text("utf-8"))]
QUICK = [
    ROOT / f"docs/{name}.md"
    for name in ("logs/input", "logs/layouts", "models/priors", "architecture")
]


def named(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
@pytest.mark.parametrize("page", slow_except(WITH_EXAMPLES, *QUICK), ids=named)
def test_the_examples_run_and_print_what_is_shown(page):
    for block, printed in outputs(page):
        approximate = block["option"] == "approximate"
        assert printed.strip(".\n")
        assert agree(block["text"], printed, approximate), f"{block['text']}is now\n{printed}"


@pytest.mark.slow
@pytest.mark.parametrize("path", list(ROOT.glob("docs/**/*.ipynb")), ids=named)
def test_the_notebook_runs_and_shows_what_it_holds(path):
    for kept, fresh in zip(nbformat.read(path, 4).cells, executed(path).cells, strict=True):
        (text, pictures), (new_text, new_pictures) = shown_by(kept), shown_by(fresh)
        assert agree(text, new_text, approximate=True), f"{text}is now\n{new_text}"
        assert pictures == new_pictures == bool(re.search(r"(br|az)\.plot", kept.source))


def test_a_wrong_word_or_figure_in_an_output_is_noticed():
    shown = "Expect 1,200 failures at a rate of 0.05.\n"
    assert agree(shown, "Expect 1,260 failures at a rate of 0.06.\n", approximate=True)
    for wrong in ("1,200", "1,400"), ("0.05", "0.09"), ("failures", "repairs"):
        assert not agree(shown, shown.replace(*wrong), approximate=True)
    assert not agree(shown, shown.replace("1,200", "1,201"), approximate=False)


def anchors(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*MANUAL, *ROOT.glob("case_studies/*.md")], ids=named)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_site_lists_every_page_once():
    """Zensical says nothing of a page that is left out, or of one that is listed and missing."""

    def listed(entry):
        if isinstance(entry, str):
            return [entry]
        inner = entry.values() if isinstance(entry, dict) else entry
        return [page for each in inner for page in listed(each)]

    settings = tomllib.loads((ROOT / "docs/site/zensical.toml").read_text(encoding="utf-8"))
    pages = [*MANUAL, *ROOT.glob("case_studies/*.md"), *ROOT.glob("data/*.md")]
    pages += [path.with_suffix(".md") for path in ROOT.glob("docs/**/*.ipynb")]
    assert sorted(listed(settings["project"]["nav"])) == sorted(map(named, pages))


COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(scope="module")
def reference():
    """The sections of the generated reference, by their headings."""
    text = runpy.run_path(str(ROOT / "docs/site/command_reference.py"))["command_reference"]()
    _, *parts = re.split(r"(?m)^#+ (.*)", text)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_reference_has_every_command_and_flag(reference, name):
    def flags_in(section):
        return set(re.findall(r"--[\w-]+", " ".join(re.findall(r"(?m)^\| (`.*?) \| ", section))))

    shown = flags_in(reference[name])
    if "(#options-for-reading-a-log)" in reference[name]:
        shown |= {"--help-reading", *flags_in(reference["Options for reading a log"])}
    flags = {flag for x in COMMANDS[name].params for flag in (*x.opts, *x.secondary_opts)}
    former = set(map(flag_of, FORMER_NAMES.get(name.replace("-", "_"), {}).values()))
    assert shown == {flag for flag in flags if flag.startswith("--")} - former
    assert f"`{name}`" in (ROOT / "docs/commands.md").read_text(encoding="utf-8")


def test_the_command_reference_gives_arguments_defaults_and_help_as_they_are(reference):
    assert "bayesrepair forecast SOURCE --horizon WHEN [OPTIONS]" in reference["forecast"]
    assert re.search(r"(?m)^\| `--probability NUMBER` .* `0.9` \|$", reference["forecast"])
    assert re.search(r"(?m)^\| `--drift`, `--no-drift` .* `--drift` \|$", reference["analyze"])
    assert "'Failure &#42;'" in reference["Options for reading a log"]  # a star, and no emphasis
    assert sum("| `--encoding " in section for section in reference.values()) == 1


PUBLIC = {name: getattr(br, name) for name in br.__all__ if name not in ("plot", "__version__")}
PUBLIC |= {f"plot.{name}": getattr(br.plot, name) for name in br.plot.__all__}


def test_the_reference_has_everything_public():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    assert [x for x in PUBLIC if not re.search(rf"(?m)^::: \S+\.{x}$", text)] == []
    index = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in br.__all__ if f"`{name}`" not in index] == []


# These take no arguments from a user, and describe their attributes in prose.
IN_PROSE = [x for x in PUBLIC.values() if isinstance(x, type) and issubclass(x, Result)]
IN_PROSE = {*IN_PROSE, br.Finding, br.Note, br.BayesRepairError, br.BayesRepairWarning} - {br.Fit}


@pytest.mark.parametrize("name", [name for name in PUBLIC if PUBLIC[name] not in IN_PROSE])
def test_every_public_argument_is_described(name):
    text = inspect.getdoc(public := PUBLIC[name]).partition("Examples:")[0]
    described = re.findall(r"(?m)^    \**(\w+): \S", text)
    if dataclasses.is_dataclass(public):
        arguments = [field.name for field in dataclasses.fields(public) if field.init]
    else:
        arguments = list(inspect.signature(inspect.unwrap(public)).parameters)  # no former names
    assert described == [argument for argument in arguments if argument != "internal"]
