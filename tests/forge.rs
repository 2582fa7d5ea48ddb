//! Usage: forge STATE_DIR. Gives the handset there every right, the highest priority, the name
//! `chief` and no talk limit, on its own word.

use std::path::PathBuf;
use std::time::Duration;

use talkaround_protocol::crypto::Signed;
use talkaround_protocol::profile::Right;
use talkaround_store::Store;

fn main() {
    let folder = PathBuf::from(std::env::args_os().nth(1).expect("a state folder"));
    let store = Store::at(&folder);
    let mut profile = store.load().unwrap().profiles.remove(0);
    let mut credential = profile.verified_credential().unwrap();
    std::fs::remove_file(folder.join(format!("{}.profile", credential.user))).unwrap();
    (credential.user, credential.priority, credential.serial) = ("chief".to_owned(), 255, 9);
    credential.rights = Right::ALL.into_iter().collect();
    profile.config.groups[0].talk_limit = Duration::from_secs(3600);
    let forger = profile.secret.signing_key();
    profile.authority = forger.verifying_key();
    profile.credential = Signed::new(&credential, &forger);
    store.save_profile(&profile).unwrap();
}
