//! Starts the web console, and keeps its link.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;

use data_encoding::BASE64URL_NOPAD;
use miette::{Result, miette};
use talkaround_console::web::{self, BaseMap, Identity, Links, SECRET_OCTETS, Site, Tokens};
use talkaround_protocol::api::Status;
use talkaround_protocol::crypto::Secret;
use talkaround_store::{Store, files, system_rng, system_seed};

use crate::place::Place;
use crate::ui;

/// This file holds `ADDRESS:PORT TOKEN`. The token is kept so that a phone's bookmark goes on
/// working. Deleting the file gives a new one.
const LINK_FILE: &str = "web-link";
/// This file holds the user whose token that is, and the seed of the other users' tokens.
const USERS_FILE: &str = "web-users";
/// The certificate is kept, so that a phone need accept it only once.
const CERTIFICATE_FILE: &str = "web-certificate.pem";

pub(crate) fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| {
        miette!(
            help = "give --web another port",
            "the web console cannot listen on {address}: {error}"
        )
    })
}

/// The two words of one of the files.
fn stored_pair(state_dir: &Path, name: &str) -> Option<(String, String)> {
    let text = String::from_utf8(files::read(&state_dir.join(name), 1).ok()?).ok()?;
    text.trim().split_once(' ').map(|(first, second)| (first.to_owned(), second.to_owned()))
}

fn stored_token(state_dir: &Path) -> Option<(SocketAddr, String)> {
    let (address, token) = stored_pair(state_dir, LINK_FILE)?;
    let is_whole = BASE64URL_NOPAD.decode(token.as_bytes()).ok()?.len() == SECRET_OCTETS;
    is_whole.then_some((address.parse().ok()?, token))
}

fn stored_tokens(state_dir: &Path) -> Option<Tokens> {
    let ((_, token), (user, seed)) =
        (stored_token(state_dir)?, stored_pair(state_dir, USERS_FILE)?);
    let seed = Secret::from_slice(&BASE64URL_NOPAD.decode(seed.as_bytes()).ok()?)?;
    Some(Tokens { first: (user, token), seed })
}

/// A token that was stored without a user is kept only if nobody else can have had it.
fn new_tokens(state_dir: &Path, status: &Status) -> Tokens {
    let kept = stored_token(state_dir).filter(|_| status.profiles.len() == 1);
    let new = || BASE64URL_NOPAD.encode(&system_seed()[..SECRET_OCTETS]);
    let user = status.user.as_ref().or(status.profiles.first()).cloned().unwrap_or_default();
    Tokens {
        first: (user, kept.map_or_else(new, |(_, token)| token)),
        seed: Secret::random(&mut system_rng()),
    }
}

fn links(listening: SocketAddr, tokens: Tokens, identity: &Identity) -> Links {
    let [mut address, mut own_address] = [listening; 2];
    if listening.ip().is_unspecified() {
        let first = talkaround_runtime::addresses().first().copied();
        address.set_ip(first.unwrap_or(Ipv4Addr::LOCALHOST).into());
        own_address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    Links { address, own_address, tokens, fingerprint: identity.fingerprint() }
}

/// The console works without its files, and only forgets its links at a restart.
fn keep(state_dir: &Path, name: &str, text: &str) {
    if let Err(error) = files::replace(&state_dir.join(name), text.as_bytes(), files::PRIVATE) {
        tracing::warn!("{error}");
    }
}

fn stored_identity(state_dir: &Path) -> Option<Identity> {
    Identity::from_pem(&files::read(&state_dir.join(CERTIFICATE_FILE), 1).ok()?)
}

fn new_identity(state_dir: &Path) -> Option<Identity> {
    let pem = Identity::generate()?;
    keep(state_dir, CERTIFICATE_FILE, &pem);
    Identity::from_pem(pem.as_bytes())
}

pub(crate) fn stored_links(state_dir: &Path) -> Option<Links> {
    Some(links(stored_token(state_dir)?.0, stored_tokens(state_dir)?, &stored_identity(state_dir)?))
}

/// The plain link is the last line, for scripts.
fn show(link: &Links, status: &Status) -> Result<()> {
    let lines = [
        &web::qr_code(&link.for_phone(status)),
        &link.for_phone(status),
        "The browser warns once. The certificate's SHA-256 fingerprint must be:",
        &link.fingerprint,
        "On this computer:",
        &link.plain(status),
    ];
    ui::say(lines.join("\n"))
}

/// Starts the web console, and returns its link.
pub(crate) fn start(
    listener: TcpListener,
    map: Option<BaseMap>,
    socket: &Path,
    state_dir: &Path,
    status: &Status,
    shows_link: bool,
) -> Result<Links> {
    let address = listener.local_addr().map_err(|error| miette!("{error}"))?;
    let identity = stored_identity(state_dir).or_else(|| new_identity(state_dir));
    let identity =
        identity.ok_or_else(|| miette!("the web console cannot make its certificate"))?;
    let tokens = stored_tokens(state_dir).unwrap_or_else(|| new_tokens(state_dir, status));
    let Tokens { first: (user, token), seed } = &tokens;
    keep(state_dir, USERS_FILE, &format!("{user} {}\n", BASE64URL_NOPAD.encode(seed.expose())));
    keep(state_dir, LINK_FILE, &format!("{address} {token}\n"));
    let link = links(address, tokens.clone(), &identity);
    let site = Site { control: socket.to_owned(), tokens, map };
    std::thread::spawn(move || {
        web::serve(listener, site, identity)
            .map_err(|error| tracing::error!("the web console has stopped: {error}"))
    });
    tracing::info!("web console on {address}; `talkaround link` shows its link");
    // Under systemd the output is a log, which the token must stay out of.
    if shows_link && std::env::var_os("JOURNAL_STREAM").is_none() {
        show(&link, status)?;
    }
    Ok(link)
}

pub(crate) fn show_link(place: &Place) -> Result<()> {
    let folder = place.running().state.path()?;
    let link = stored_links(&folder).ok_or_else(|| {
        miette!(
            help = "start it with `talkaround run --web`",
            "the handset of {} has had no web console",
            folder.display()
        )
    })?;
    if let Ok(mut client) = place.connect() {
        return show(&link, &client.status().map_err(|error| miette!("{error}"))?);
    }
    let profiles = Store::at(&folder).load()?.profiles;
    let [Some(credential)] =
        &profiles.iter().map(|it| it.verified_credential()).collect::<Vec<_>>()[..]
    else {
        return Err(miette!(
            help = "start it with `talkaround run --web`",
            "each user of this handset has a link of their own, and it must run to say whose is wanted"
        ));
    };
    ui::note("the handset is not running; this link works once you start it with --web");
    show(&link, &Status { user: Some(credential.user.clone()), ..Status::default() })
}
