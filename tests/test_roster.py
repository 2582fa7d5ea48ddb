"""Rosters as people really save them."""

import tomllib
import unicodedata

import openpyxl
import pytest

from conftest import BINARY
from rig.handset import Fleet

START = 'organization = "Ridge" # ours\n\n# The main group\n[groups.fireground]\n[users.old]\n'
ROWS = [
    ["user", "alias", "priority", "groups"],
    ["007", "Müller, Jörg", "120", "fireground command"],
    ["bea", "Équipe Béa", "100", "fireground"],
]
USERS = {
    "old": {},
    "007": {"alias": "Müller, Jörg", "priority": 120, "groups": ["fireground", "command"]},
    "bea": {"alias": "Équipe Béa", "priority": 100, "groups": ["fireground"]},
}


def table(separator=",", rows=ROWS):
    quoted = ([f'"{cell}"' if "," in cell else cell for cell in row] for row in rows)
    return "".join(separator.join(row) + "\r\n" for row in quoted)


SLOPPY = [
    ["Duty roster", "", "", ""],
    ["", "", "", ""],
    [" USER", "Alias ", " Priority ", "GROUPS"],
    ["007 ", "Müller, Jörg", "120.0", "FireGround | COMMAND"],
    [],
    ["Bea", " Équipe Béa", "100,00", " Fireground"],
]
STYLED = [
    ROWS[0],
    ["007", "Müller, Jörg", "1.20E+02", "fireground, command."],
    ["bea", "Équipe Béa", "１００", "ｆｉｒｅｇｒｏｕｎｄ"],
]
SAVED = {
    "accents apart": unicodedata.normalize("NFD", table()).encode(),
    "an exponent, a full stop and wide letters": table(",", STYLED).encode(),
    "clean": table().encode(),
    "byte-order mark": table().encode("utf-8-sig"),
    "Unicode text": table("\t").encode("utf-16"),
    "UTF-16 with no mark": table().encode("utf-16-be"),
    "code page": table(";").encode("cp1252"),
    "sep line": ("sep=;\r\n" + table(";")).encode(),
    "titles, gaps, case and spaces": table(";", SLOPPY).encode(),
}


@pytest.fixture
def fleet(folder):
    return Fleet(BINARY, folder, START)


def imported(fleet, name):
    path = fleet.authority / "fleet.toml"
    path.write_text(START)
    done = fleet.run("provision", "import", "authority", name, check=False)
    return done, path.read_text()


def test_every_way_of_saving_gives_the_same_fleet_and_keeps_the_comments(fleet, folder):
    book = openpyxl.Workbook()
    for row in SLOPPY:
        book.active.append([120.0 if cell == "120.0" else cell for cell in row])
    book.save("roster.xlsx")
    for how, content in (SAVED | {"xlsx": (folder / "roster.xlsx").read_bytes()}).items():
        (folder / "roster").write_bytes(content)
        done, text = imported(fleet, "roster")
        assert tomllib.loads(text)["users"] == USERS, f"{how}: {done.stderr}"
        assert "# ours" in text and "# The main group" in text
        assert "+ user 007" in done.stdout and "+ group command" in done.stdout
    assert "Nothing to change" in fleet.run("provision", "import", "authority", "roster").stdout
    fleet.issue()
    assert (folder / "bundles/007.bundle").exists()


def test_an_ambiguous_roster_names_row_and_cause_and_changes_nothing(fleet, folder):
    for row, cause in (
        ("cy,Cy,1.200,fireground", "not a whole number"),
        ("BEA,Again,1,fireground", "in row 3 too"),
        ("cy,Cy,1,firegrond", "Did you mean"),
        ("cy,Cy,1,fireground,command", "under no heading"),
        (",Cy,1,fireground", "the user is empty"),
        ('cy,"Cy,1,fireground\nd,D,1,fireground', "never closed"),
        ("cy,\x1b[2J,1,fireground", "control character"),
    ):
        (folder / "roster.csv").write_text(table() + row)
        done, text = imported(fleet, "roster.csv")
        assert done.returncode and "row 4" in done.stderr and cause in done.stderr
        assert text == START


def test_a_roster_past_the_limit_is_refused(fleet, folder):
    rows = "".join(f"u{number},U,1,fireground\n" for number in range(21_000))
    (folder / "long.csv").write_text(table() + rows)
    assert "more than 20000 rows" in imported(fleet, "long.csv")[0].stderr
    assert "limit of 16 MiB" in imported(fleet, "/dev/zero")[0].stderr
