"""Rosters as people really save them."""

import tomllib
import unicodedata
import zipfile

import openpyxl
import pytest

from conftest import BINARY, ROOT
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
    "code page": table(";").encode("cp1252"),
    "sep line": ("sep=;\r\n" + table(";")).encode(),
    "titles, gaps, case and spaces": table(";", SLOPPY).encode(),
}


@pytest.fixture
def fleet(folder):
    return Fleet(BINARY, folder, START)


def imported(fleet, name, *flags, start=START):
    path = fleet.authority / "fleet.toml"
    path.write_text(start)
    done = fleet.run("provision", "import", "authority", name, *flags, check=False)
    return done, path.read_text()


def people(fleet, roster, *flags, start=START):
    """The users that a CSV text gives, or else the refusal."""
    (fleet.folder / "roster.csv").write_text(roster)
    done, text = imported(fleet, "roster.csv", "--remove-others", *flags, start=start)
    assert (text == start) == bool(done.returncode)
    return done.stderr if done.returncode else tomllib.loads(text)["users"]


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
        ('cy, "Cy, Jr",1', "space before an opening quote"),
        ("cy,\x1b[2J,1,fireground", "control character"),
    ):
        (folder / "roster.csv").write_text(table() + row)
        done, text = imported(fleet, "roster.csv")
        assert done.returncode and "row 4" in done.stderr and cause in done.stderr
        assert text == START


def test_utf_16_with_no_mark_is_refused_until_its_encoding_is_named(fleet, folder):
    (folder / "roster.csv").write_bytes(table().encode("utf-16-be"))
    done, text = imported(fleet, "roster.csv")
    assert "--encoding" in done.stderr and text == START
    _, text = imported(fleet, "roster.csv", "--encoding", "utf-16be")
    assert tomllib.loads(text)["users"] == USERS


def test_a_roster_past_the_limit_is_refused(fleet, folder):
    rows = "".join(f"u{number},U,1,fireground\n" for number in range(21_000))
    (folder / "long.csv").write_text(table() + rows)
    assert "more than 20000 rows" in imported(fleet, "long.csv")[0].stderr
    assert "limit of 16 MiB" in imported(fleet, "/dev/zero")[0].stderr
    with zipfile.ZipFile("swollen.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(130 << 20))
    assert "unpacks to more than 128 MiB" in imported(fleet, "swollen.xlsx")[0].stderr


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_workbook_from_libreoffice_is_read_as_its_sheet_shows_it(fleet, kind):
    """The sheet has a title, merged teams, PINs that a format pads, and a hidden row 6."""
    done, text = imported(fleet, ROOT / f"tests/fixtures/rosters/team.{kind}", "--remove-others")
    assert tomllib.loads(text)["users"] == {
        "noor.haddad": {"alias": "Noor Haddad", "groups": ["team-1"], "pin": "0042"},
        "jörg.müller": {"alias": "Jörg Müller", "groups": ["team-1"], "pin": "1234"},
        "pia.lund": {"alias": "Pia Lund", "groups": ["team-2"], "pin": "0007"},
        "sam.reyes": {"alias": "Sam Reyes", "groups": ["team-2"]},
    }, done.stderr
    assert "left out: row 6" in done.stderr


def test_a_cell_of_groups_is_read_one_way_or_refused(fleet):
    start = START + '[groups.team]\n[groups.fg2]\nalias = "Fireground 2"\n'

    def groups(*cells):
        rows = "".join(f'u{row},"{cell}"\n' for row, cell in enumerate(cells))
        users = people(fleet, "user,groups\n" + rows, start=start)
        return users if isinstance(users, str) else [it.get("groups", []) for it in users.values()]

    for cells, wanted in (
        (["Team 1", "Team 2", "TEAM  1"], [["team-1"], ["team-2"], ["team-1"]]),
        (["Team North", "Team South"], [["team-north"], ["team-south"]]),
        (["team command"], [["team", "command"]]),
        (["Fireground 2", "fireground 2; team"], [["fg2"], ["fg2", "team"]]),
        (["none", "N/A", "-", "keine", "team"], [[], [], [], [], ["team"]]),
        (["team and fireground", "fg2, and team"], [["team", "fireground"], ["fg2", "team"]]),
        (["Отряд 1", "救助隊"], [["отряд-1"], ["救助隊"]]),
    ):
        assert groups(*cells) == wanted
    for cells in (["Search and Rescue"], ["team north", "team south"], ["Team 1 Team 2"]):
        refusal = groups(*cells)
        assert "row 2" in refusal and "one group or several? Write" in refusal, cells


def test_the_headings_of_other_lists_and_languages_are_understood(fleet):
    for roster, user in (
        ("Name,Team\nNoor Haddad,Dogs", "noor.haddad"),
        ("Vorname;Name;Telefon;Gruppe\nNoor;Haddad;0123;Dogs", "noor.haddad"),
        ("Nom,Prénom,Équipe\nHaddad,Noor,Dogs", "noor.haddad"),
        ("Apellidos,Nombre,Grupo\nHaddad,Noor,Dogs", "noor.haddad"),
        ("First Name,Last Name,Labels\nNoor,Haddad,Dogs ::: * myContacts", "noor.haddad"),
        ("Username,Display name,Channels\nnh,Noor Haddad,Dogs", "nh"),
        ("RADIO_ID,FIRST_NAME,LAST_NAME,Talkgroup\n2281234,Noor,Haddad,Dogs", "2281234"),
    ):
        assert people(fleet, roster) == {user: {"alias": "Noor Haddad", "groups": ["dogs"]}}


def test_unknown_headings_are_listed_and_a_flag_maps_them(fleet):
    roster = "Wer,Einheit\nNoor Haddad,Dogs\n"
    refusal = people(fleet, roster)
    assert '"Wer", "Einheit"' in refusal and "--column" in refusal
    mapped = people(fleet, roster, "--column", "name=Wer", "--column", "groups=Einheit")
    assert mapped == {"noor.haddad": {"alias": "Noor Haddad", "groups": ["dogs"]}}


def test_a_repeated_header_is_a_header_in_any_order(fleet):
    roster = "user,alias,groups\nnoor,Haddad,dogs\n\nGroups,User,Alias\nboats,pia,Lund\n"
    assert people(fleet, roster) == {
        "noor": {"alias": "Haddad", "groups": ["dogs"]},
        "pia": {"alias": "Lund", "groups": ["boats"]},
    }


def test_all_bad_cells_are_reported_at_once_and_doubts_are_warned_of(fleet):
    refusal = people(fleet, "user,priority,answer\nann,high,manual\nbob,1,manual\ncy,300,later\n")
    assert "3 cells" in refusal and refusal.count("row 4") == 2 and "row 2" in refusal
    (fleet.folder / "roster.csv").write_text("user,groups\nnoor,dogs\nnoir,\n")
    notes = imported(fleet, "roster.csv")[0].stderr
    assert all(it in notes for it in ("no group: noir", "one member: dogs", "noir and noor"))


def test_a_word_for_nothing_is_no_pin_and_no_alias(fleet, folder):
    rows = ["Name,Callsign,Groups,PIN", "Pia Lund,n/a,fireground,none", "Sam Reyes,R2,fireground,-"]
    (folder / "roster.csv").write_text("\n".join(rows))
    done, text = imported(fleet, "roster.csv", "--remove-others")
    assert tomllib.loads(text)["users"] == {
        "pia.lund": {"alias": "Pia Lund", "groups": ["fireground"]},
        "sam.reyes": {"alias": "R2", "groups": ["fireground"]},
    }
    assert "the alias in row 2, the pin in row 2" in done.stderr
