"""The reference names all that the service has and nothing else, and every link leads somewhere."""

import re
import subprocess
import unittest
from pathlib import Path

from bench.service import TARGET, serving

ROOT = TARGET.parent
SOURCE = "\n".join(file.read_text() for file in sorted(ROOT.glob("src/**/*.rs")))
# The first arguments of `Warning::new` that are not spelled out, and the codes that they can be.
COMPUTED_WARNINGS = {
    '&format!("missing_{what}")': {"missing_rows", "missing_columns"},
    "code": {"ambiguous_labels", "ambiguous_column"},
    # This one passes on a warning from the reading of a file.
    "&warning.code": set(),
}


def page(name):
    return (ROOT / "docs/reference" / name).read_text()


def first_column(text):
    """The names in the first column of the tables."""
    cells = re.findall(r"^\| (.*?) \|", text, re.MULTILINE)
    return set(re.findall("`(.*?)`", " ".join(cells)))


def listed_codes(heading):
    """The codes in the sections whose headings begin so."""
    sections = page("errors.md").split("\n## ")
    return first_column("\n".join(each for each in sections if each.startswith(heading)))


def refusal_codes():
    variants = re.findall(r"\b[A-Z]\w+", re.search(r"pub enum Code \{(.*?)\}", SOURCE, re.S)[1])
    return {re.sub("(?<=.)(?=[A-Z])", "_", variant).lower() for variant in variants}


class Codes(unittest.TestCase):
    def test_every_refusal_is_listed(self):
        self.assertEqual(listed_codes("Why a request was refused"), refusal_codes())

    def test_every_failure_of_a_job_is_listed(self):
        own = set(re.findall(r'(?:Failure::.* =>|JobError \{\s*code:) "(\w+)"', SOURCE))
        listed = listed_codes("Why a job failed")
        self.assertLessEqual(own, listed)
        self.assertLessEqual(listed - own, refusal_codes())

    def test_every_warning_is_listed(self):
        constants = dict(re.findall(r'const (\w+): &str = "(\w+)";', SOURCE))
        codes = set()
        for argument in re.findall(r"Warning::new\(\s*([^,]+),", SOURCE):
            if argument.startswith('"'):
                codes.add(argument.strip('"'))
            elif argument in constants:
                codes.add(constants[argument])
            else:
                self.assertIn(argument, COMPUTED_WARNINGS, "say which codes this can be")
                codes |= COMPUTED_WARNINGS[argument]
        self.assertEqual(listed_codes("Warnings"), codes)


class Names(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        with serving("debug") as service:
            cls.specification = service.get("/openapi.json")
            cls.solvers = {solver["name"] for solver in service.get("/solvers")["items"]}
        cls.schemas = cls.specification["components"]["schemas"]

    def test_every_route_is_listed(self):
        paths = self.specification["paths"]
        routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
        self.assertLessEqual(routes, first_column(page("routes.md")))

    def test_every_field_of_a_result_is_listed(self):
        listed = first_column(page("routes.md").split("\n## The job\n")[1])
        self.assertEqual(listed, set(self.schemas["FitResult"]["properties"]))

    def test_every_format_and_reading_option_is_listed(self):
        upload = self.specification["paths"]["/matrices"]["post"]
        options = {parameter["name"] for parameter in upload["parameters"]} - {"name"}
        names = {*self.schemas["Format"]["enum"], *options}
        self.assertLessEqual(names, first_column(page("formats.md")))

    def test_every_solver_is_listed(self):
        self.assertLessEqual(self.solvers, set(re.findall(r"`(\w+)`", page("solvers.md"))))

    def test_every_setting_is_listed(self):
        helps = (
            subprocess.check_output([TARGET / "debug/nmf", command, "--help"], text=True)
            for command in ("serve", "worker")
        )
        listed = {name for name in first_column(page("settings.md")) if name.startswith("NMF_")}
        self.assertEqual(listed, set(re.findall(r"\[env: (NMF_\w+)", "".join(helps))))


def prose(file):
    return re.sub(r"^```.*?^```", "", file.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(file):
    """As GitHub makes them from the headings."""
    headings = re.findall("^#+ (.*)", prose(file), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


class Links(unittest.TestCase):
    def test_every_relative_link_and_anchor_resolves(self):
        broken = []
        for file in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.md")]:
            for link in re.findall(r"\]\((?!\w+:)(.*?)\)", prose(file)):
                path, _, anchor = link.partition("#")
                target = file.parent / path if path else file
                if not target.exists() or (anchor and anchor not in anchors(target)):
                    broken.append(f"{file.relative_to(ROOT)}: {link}")
        self.assertFalse(broken, "\n".join(broken))

    def test_every_page_that_the_code_names_exists(self):
        patterns = ("src/**/*.rs", "python/**/*.py", "bench/*.py", "*.y*ml", "*.toml", "Makefile")
        text = "\n".join(file.read_text() for pattern in patterns for file in ROOT.glob(pattern))
        named = set(map(Path, re.findall(r"\bdocs/[\w/-]+\.md", text)))
        self.assertTrue(named)
        self.assertEqual([path for path in named if not (ROOT / path).exists()], [])
