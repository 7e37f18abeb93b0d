"""The manual's examples run, its flags exist, and its links lead somewhere."""

import json
import os
import re
import shlex
import shutil
import subprocess
import textwrap
from contextlib import ExitStack
from pathlib import Path

import pytest

from meshcast import Workspace
from meshcast.cli import main
from meshcast.workspace.settings import settings_from
from tests.released.interface import pinned
from tests.support.examples import write_examples
from tests.support.processes import Server, tool

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def blocks(name, language):
    text = PAGES[name].read_text(encoding="utf-8")
    return [
        textwrap.dedent(block) for block in re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    ]


def having(language):
    return [name for name in PAGES if blocks(name, language)]


@pytest.fixture(scope="module")
def _examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    write_examples(folder)
    api = Workspace.init(folder, timezone="Asia/Tokyo", country="JP", population_step=60)
    api.import_data("pos", folder / "sales.csv")
    api.import_data("population", folder / "population.csv")
    return folder


@pytest.fixture
def _in_a_workspace(_examples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(_examples, tmp_path / "here"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


@pytest.mark.usefixtures("_in_a_workspace")
@pytest.mark.parametrize("name", having("sh"))
def test_shell_examples(name, capsys):
    variables = {}
    server = None
    with ExitStack() as running:
        for line in "".join(blocks(name, "sh")).replace("\\\n", "").splitlines():
            assignment = re.match(r"(\w+)=\$\((.*)\)", line)
            program, *arguments = shlex.split(assignment[2] if assignment else line, comments=True)
            if program == "curl":
                server = server or running.enter_context(Server("serve")).ready()
                command = line.replace("localhost:8000", str(server.client.base_url)).replace(
                    "curl", f"{tool('curl')} -f --noproxy '*'"
                )
                assert json.loads(
                    subprocess.check_output(command, shell=True, env=os.environ | variables)
                )
            elif arguments[0] == "serve" or "--port" in arguments:
                with Server(*arguments) as shown:
                    assert shown.ready().client.get("/", follow_redirects=True).url.path in (
                        "/",
                        "/site",
                        "/map",
                    )
            else:
                capsys.readouterr()
                assert (program, main(arguments)) == ("meshcast", 0), line
                variables |= {assignment[1]: capsys.readouterr().out.strip()} if assignment else {}


@pytest.mark.usefixtures("_in_a_workspace")
@pytest.mark.parametrize("name", having("python"))
def test_python_examples(name):
    names = {}
    exec("".join(blocks(name, "python")), names)
    assert all(len(value) for value in names.values() if hasattr(value, "columns"))


@pytest.mark.parametrize("name", having("toml"))
def test_settings_examples(name):
    plain = 'timezone = "Asia/Tokyo"\ncountry = "JP"\n'
    for block in blocks(name, "toml"):
        assert settings_from(plain + block, name) != settings_from(plain, name)


@pytest.mark.parametrize("name", PAGES)
def test_flags_and_links(name):
    text = PAGES[name].read_text(encoding="utf-8")
    known = pinned()
    for command, rest in re.findall(
        r"(?:^|`)meshcast (connect [a-z][a-z-]*|[a-z]+(?: add)?)( [^`\n#]*)", text, re.MULTILINE
    ):
        for flag in re.findall(r"--[a-z-]+", rest):
            assert {
                f"command meshcast {command} {flag}{mark}" for mark in ("", " (required)")
            } & known
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        target = PAGES[name].parent / path if path else PAGES[name]
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            }, anchor
