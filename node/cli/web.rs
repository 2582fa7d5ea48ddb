//! Starts the web console, and keeps its link.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;

use miette::{Result, miette};
use talkaround_console::web::{self, BaseMap, Identity, Link, Site};
use talkaround_store::{files, system_seed};

use crate::place::Place;
use crate::ui;

/// This file holds `ADDRESS:PORT TOKEN`. The token is kept so that a phone's bookmark goes on
/// working. Deleting the file gives a new one.
const LINK_FILE: &str = "web-link";
/// The certificate is kept, so that a phone need accept it only once.
const CERTIFICATE_FILE: &str = "web-certificate.pem";
const TOKEN_OCTETS: usize = 16;

pub(crate) fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| {
        miette!(
            help = "give --web another port",
            "the web console cannot listen on {address}: {error}"
        )
    })
}

fn stored(state_dir: &Path) -> Option<(SocketAddr, String)> {
    let text = String::from_utf8(files::read(&state_dir.join(LINK_FILE), 1).ok()?).ok()?;
    let (address, token) = text.trim().split_once(' ')?;
    let whole = data_encoding::BASE64URL_NOPAD
        .decode(token.as_bytes())
        .is_ok_and(|octets| octets.len() == TOKEN_OCTETS);
    whole.then_some((address.parse().ok()?, token.to_owned()))
}

fn link(mut address: SocketAddr, token: &str, identity: &Identity) -> Link {
    if address.ip().is_unspecified() {
        address.set_ip(IpAddr::V4(
            talkaround_runtime::addresses().first().copied().unwrap_or(Ipv4Addr::LOCALHOST),
        ));
    }
    Link { address, token: token.to_owned(), fingerprint: identity.fingerprint() }
}

fn stored_identity(state_dir: &Path) -> Option<Identity> {
    Identity::from_pem(&files::read(&state_dir.join(CERTIFICATE_FILE), 1).ok()?)
}

fn new_identity(state_dir: &Path) -> Option<Identity> {
    let pem = Identity::generate()?;
    if let Err(error) =
        files::replace(&state_dir.join(CERTIFICATE_FILE), pem.as_bytes(), files::PRIVATE)
    {
        tracing::warn!("{error}");
    }
    Identity::from_pem(pem.as_bytes())
}

pub(crate) fn stored_link(state_dir: &Path) -> Option<Link> {
    let (address, token) = stored(state_dir)?;
    Some(link(address, &token, &stored_identity(state_dir)?))
}

/// The plain link is the last line, for scripts.
fn show(link: &Link) -> Result<()> {
    let lines = [
        &web::qr_code(&link.for_phone()),
        &link.for_phone(),
        "The browser warns once. The certificate's SHA-256 fingerprint must be:",
        &link.fingerprint,
        "Without encryption, and on a phone without sound:",
        &link.plain(),
    ];
    ui::say(lines.join("\n"))
}

/// Starts the web console, and returns its link.
pub(crate) fn start(
    listener: TcpListener,
    map: Option<BaseMap>,
    socket: &Path,
    state_dir: &Path,
    shows_link: bool,
) -> Result<Link> {
    let address = listener.local_addr().map_err(|error| miette!("{error}"))?;
    let identity = stored_identity(state_dir).or_else(|| new_identity(state_dir));
    let identity =
        identity.ok_or_else(|| miette!("the web console cannot make its certificate"))?;
    let token = stored(state_dir).map_or_else(
        || data_encoding::BASE64URL_NOPAD.encode(&system_seed()[..TOKEN_OCTETS]),
        |(_, token)| token,
    );
    if let Err(error) = files::replace(
        &state_dir.join(LINK_FILE),
        format!("{address} {token}\n").as_bytes(),
        files::PRIVATE,
    ) {
        tracing::warn!("{error}");
    }
    let link = link(address, &token, &identity);
    let site = Site { control: socket.to_owned(), token, map };
    std::thread::spawn(move || {
        web::serve(listener, site, identity)
            .map_err(|error| tracing::error!("the web console has stopped: {error}"))
    });
    tracing::info!("web console on {address}; `talkaround link` shows its link");
    // Under systemd the output is a log, which the token must stay out of.
    if shows_link && std::env::var_os("JOURNAL_STREAM").is_none() {
        show(&link)?;
    }
    Ok(link)
}

pub(crate) fn show_link(place: &Place) -> Result<()> {
    let folder = place.running().state.path()?;
    let link = stored_link(&folder).ok_or_else(|| {
        miette!(
            help = "start it with `talkaround run --web`",
            "the handset of {} has had no web console",
            folder.display()
        )
    })?;
    if place.connect().is_err() {
        ui::note("the handset is not running; this link works once you start it with --web");
    }
    show(&link)
}
