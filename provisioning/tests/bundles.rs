//! Bundles and the state folder, under every damage that a stick or a power cut can do.

use std::fs;
use std::path::{Path, PathBuf};

use talkaround_provisioning::{Authority, Fleet, Unlocked};
use talkaround_store::{Bundle, Store};
use tempfile::TempDir;

struct Office {
    folder: TempDir,
    authority: Authority,
    key: Unlocked,
}

impl Office {
    fn new() -> Office {
        let folder = tempfile::tempdir().unwrap();
        Authority::init(folder.path(), "Test", || Ok("secret".into())).unwrap();
        let authority = Authority::open(folder.path()).unwrap();
        Office { key: authority.unlock("secret").unwrap(), authority, folder }
    }

    /// The path of Alice's bundle.
    fn issue(&self, out: &str) -> PathBuf {
        let fleet = Fleet::read(&self.authority.fleet_path()).unwrap();
        let out = self.folder.path().join(out);
        self.authority.issue(&self.key, &fleet, &out, Some("word"), 0, || ()).unwrap();
        out.join("alice.bundle")
    }

    fn install(&self, bundle: &Path) -> Store {
        let store = Store::at(&self.folder.path().join("state"));
        let bundle = Bundle::read(bundle, &self.key.public_key()).unwrap();
        store.install(&bundle, || Ok("word".into())).unwrap();
        store
    }
}

#[test]
fn a_bundle_damaged_in_any_bit_or_cut_at_any_offset_is_refused_with_the_cause() {
    let office = Office::new();
    let whole = fs::read(office.issue("out")).unwrap();
    let read = |bytes: &[u8]| Bundle::from_bytes(bytes, Path::new("b"), &office.key.public_key());
    assert_eq!(read(&whole).unwrap().summary().user, "alice");
    for bit in 0..whole.len() * 8 {
        let mut damaged = whole.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        let error = read(&damaged).unwrap_err().to_string();
        assert!(error.contains("damaged"), "bit {bit}: {error}");
    }
    for length in 0..whole.len() {
        let error = read(&whole[..length]).unwrap_err().to_string();
        assert!(error.contains("cut short"), "{length} octets: {error}");
    }
}

#[test]
fn a_profile_cut_at_any_offset_gives_way_to_the_previous_one() {
    let office = Office::new();
    office.install(&office.issue("first"));
    let store = office.install(&office.issue("second"));
    let path = store.folder().join("alice.profile");
    let whole = fs::read(&path).unwrap();
    for length in 0..=whole.len() {
        fs::write(&path, &whole[..length]).unwrap();
        let loaded = store.load().unwrap();
        let serial = loaded.profiles[0].credential.unverified().unwrap().serial;
        let expected = if length == whole.len() { (2, 0) } else { (1, 1) };
        assert_eq!((serial, loaded.problems.len()), expected);
    }
}

#[test]
fn a_profile_has_its_users_details_and_the_keys_of_their_groups_alone() {
    let office = Office::new();
    let text = "organization = 'Ridge'\nmin-alias-length = 3\n[groups.one]\nalias = 'First'\n\
                [groups.two]\n[users.alice]\ngroups = ['one']\nmay-call = ['bob']\n\
                [users.bob]\ngroups = ['two']\n";
    fs::write(office.authority.fleet_path(), text).unwrap();
    let profile = office.install(&office.issue("out")).load().unwrap().profiles.remove(0);
    let credential = profile.verified_credential().unwrap();
    assert_eq!(credential.uri_of(&credential.user), "sip:alice@ridge.invalid");
    assert_eq!(credential.callees, Some(vec![talkaround_protocol::NameTag::of("bob")]));
    let aliases: Vec<_> = profile.config.groups.iter().map(|group| &group.alias).collect();
    assert_eq!(aliases, ["First"]);

    let bundle = fs::read(office.folder.path().join("out/alice.bundle")).unwrap();
    for secret in [&profile.secret, &profile.config.groups[0].keys.current] {
        assert!(!bundle.windows(32).any(|window| window == secret.expose()));
    }
    fs::write(office.authority.fleet_path(), text.replace("length = 3", "length = 4")).unwrap();
    let error = Fleet::read(&office.authority.fleet_path()).unwrap_err().to_string();
    assert!(error.contains("line 9: the alias is shorter"), "{error}");
}

#[test]
fn an_old_ledger_is_noticed_and_undoes_no_revocation_on_a_handset() {
    let office = Office::new();
    office.issue("out");
    let ledger = office.folder.path().join("ledger.json");
    let backup = fs::read(&ledger).unwrap();
    office.authority.revoke("bob", Default::default()).unwrap();
    office.install(&office.issue("out"));
    fs::write(&ledger, backup).unwrap();

    let fleet = office.authority.fleet_path();
    let out = office.folder.path().join("out");
    let again =
        office.authority.issue(&office.key, &Fleet::read(&fleet).unwrap(), &out, None, 0, || ());
    assert!(again.unwrap_err().to_string().contains("ledger.json knows only 1"));
    office.issue("elsewhere");
    let store = Store::at(&office.folder.path().join("state"));
    let forgetful = Bundle::read(&office.issue("elsewhere"), &office.key.public_key()).unwrap();
    let error = store.install(&forgetful, || Ok("word".into())).unwrap_err();
    assert!(error.to_string().contains("would let a revoked handset back in"));
    assert_eq!(store.load().unwrap().profiles[0].config.revoked.len(), 1);
}
