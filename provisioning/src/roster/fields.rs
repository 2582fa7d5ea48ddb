//! What a roster's columns can hold, and the headings that people and other products give them.

use std::collections::HashMap;
use std::sync::LazyLock;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Field {
    User,
    Name,
    FirstName,
    LastName,
    Alias,
    Email,
    Groups,
    Priority,
    Organization,
    ParticipantType,
    Rights,
    Answer,
    Handsets,
    Pin,
    PublicKey,
}

/// Each field with its key and its headings, as [`plain`] writes them. Of two columns for one
/// field, the one whose heading is earlier here is read.
const FIELDS: [(Field, &str, &str); 15] = [
    (
        Field::User,
        "user",
        "user username userid login loginname logon uid samaccountname userprincipalname mcpttid \
         benutzer benutzername anmeldename utilisateur nomdutilisateur identifiant usuario \
         nombredeusuario utente nomeutente utilizador nomedeusuario gebruiker gebruikersnaam \
         uzytkownik nazwauzytkownika uzivatel anvandare anvandarnamn bruger brugernavn bruker \
         brukernavn kayttaja kayttajatunnus felhasznalo kullanıcı kullanıcıadı пользователь логин \
         користувач χρηστης radioid dmrid ccs7id issi unitid subscriberid",
    ),
    (
        Field::Alias,
        "alias",
        "alias callsign tacticalcallsign radioalias contactalias radioname longname funkrufname \
         rufname rufzeichen indicatif indicativo nominativo roepnaam roepnummer kryptonim \
         znakwywoławczy volaciznak anropssignal kaldesignal kallesignal kutsutunnus hivojel \
         позывнои позивнии",
    ),
    (
        Field::Name,
        "name",
        "displayname fullname name names membername contactname employeename volunteername \
         officialfullname anzeigename vollstandigername vorundnachname namevorname nomcomplet \
         nometprenom nomprenom prenomnom nom nombrecompleto nombreyapellidos apellidosynombre \
         nombre nombres nomecompleto nomeecognome cognomeenome nome volledigenaam naam \
         imieinazwisko nazwiskoiimie jmenoaprijmeni jmeno namn navn nimi nev nume adsoyad \
         adısoyadı фио піб имя імя ονοματεπωνυμο ονομα member person volunteer contact mitglied \
         membre miembro membro",
    ),
    (
        Field::FirstName,
        "first-name",
        "firstname givenname forename forenames first fname vorname prenom primernombre \
         primeironome voornaam imie krestnijmeno fornamn fornavn etunimi keresztnev prenume adı",
    ),
    (
        Field::LastName,
        "last-name",
        "lastname familyname surname last lname nachname familienname zuname nomdefamille \
         apellidos apellido primerapellido cognome sobrenome apelido achternaam nazwisko prijmeni \
         efternamn efternavn etternavn sukunimi vezeteknev soyad soyadı фамилия прізвище επωνυμο",
    ),
    (
        Field::Email,
        "email",
        "email emailaddress primaryemail email1value mail emailadresse emailadres courriel \
         adresseemail correo correoelectronico epost sahkoposti",
    ),
    (
        Field::Groups,
        "groups",
        "groups group talkgroups talkgroup channels channel teams team groupname teamname squad \
         crew groupmembership labels categories gruppen gruppe sprechgruppen sprechgruppe \
         rufgruppe kanale kanal trupp groupes groupe equipes equipe canaux canal grupos grupo \
         equipos equipo canales canais equipa gruppi gruppo squadre squadra canali canale groepen \
         groep ploeg kanalen kanaal grupy grupa zespoł kanał skupiny skupina tym grupper grupp \
         talgrupp talegruppe ryhmat ryhma puheryhma csoport grup echipa ekip группы группа отряд \
         група ομαδα",
    ),
    (
        Field::Priority,
        "priority",
        "priority prio prioritat prioritaet priorite prioridad priorita prioridade prioriteit \
         priorytet prioritet prioriteetti приоритет",
    ),
    (
        Field::Organization,
        "organization",
        "organization organisation organizationname organization1name agency company \
         organizacion organizzazione organizacao organisatie organizacja firma societe empresa \
         azienda bedrijf организация",
    ),
    (Field::ParticipantType, "participant-type", "participanttype"),
    (Field::Rights, "rights", "rights"),
    (Field::Answer, "answer", "answer"),
    (Field::Handsets, "handsets", "handsets"),
    (Field::Pin, "pin", "pin"),
    (Field::PublicKey, "public-key", "publickey"),
];

/// A heading without its case, accents, punctuation, and any remark in brackets.
pub(super) fn plain(heading: &str) -> String {
    let before_remark = heading.split(['(', '[']).find(|part| !part.is_empty()).unwrap_or_default();
    let letters = before_remark.nfkd().filter(|c| c.is_alphanumeric() && !is_combining_mark(*c));
    letters.collect::<String>().to_lowercase()
}

impl Field {
    pub(super) fn all() -> impl Iterator<Item = Field> + Clone {
        FIELDS.iter().map(|(field, ..)| *field)
    }

    /// The field's name in `--column`, and its key in the fleet file if it has one.
    pub(super) fn key(self) -> &'static str {
        FIELDS.iter().find(|(field, ..)| *field == self).map_or("", |(_, key, _)| key)
    }

    /// Whether a user's name can come from this field.
    pub(super) fn names_a_person(self) -> bool {
        self <= Field::Email
    }

    /// The field that a heading stands for, and the heading's rank among that field's, from 0.
    pub(super) fn of_heading(heading: &str) -> Option<(Field, usize)> {
        static RANKS: LazyLock<HashMap<&str, (Field, usize)>> = LazyLock::new(|| {
            let ranked = |(field, _, headings): &(Field, &str, &'static str)| {
                let field = *field;
                headings.split(' ').enumerate().map(move |(rank, word)| (word, (field, rank)))
            };
            FIELDS.iter().flat_map(ranked).collect()
        });
        let plain = plain(heading);
        // Some lists give each of a person's groups a column of its own: "Group 1", "Group 2".
        let unnumbered = RANKS.get(plain.trim_end_matches(|c: char| c.is_ascii_digit()));
        RANKS
            .get(plain.as_str())
            .or(unnumbered.filter(|(field, _)| *field == Field::Groups))
            .copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_heading_is_written_plainly_and_stands_for_one_field() {
        for (field, key, headings) in FIELDS {
            for heading in headings.split(' ').chain([key]) {
                assert_eq!(
                    Field::of_heading(heading).map(|(field, _)| field),
                    Some(field),
                    "{heading}"
                );
            }
        }
    }
}
