//! Starts the web console, and keeps its link.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;

use miette::{Result, miette};
use talkaround_console::web;
use talkaround_provisioning::{files, system_seed};

use crate::place::Place;
use crate::ui;

/// This file holds `ADDRESS:PORT TOKEN`. The token is kept so that a phone's bookmark goes on
/// working. Deleting the file gives a new one.
const LINK_FILE: &str = "web-link";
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

fn link(mut address: SocketAddr, token: &str) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(IpAddr::V4(
            talkaround_runtime::addresses().first().copied().unwrap_or(Ipv4Addr::LOCALHOST),
        ));
    }
    format!("http://{address}/{token}/")
}

pub(crate) fn stored_link(state_dir: &Path) -> Option<String> {
    stored(state_dir).map(|(address, token)| link(address, &token))
}

/// Starts the web console, and returns its link.
pub(crate) fn start(
    listener: TcpListener,
    socket: &Path,
    state_dir: &Path,
    show: bool,
) -> Result<String> {
    let address = listener.local_addr().map_err(|error| miette!("{error}"))?;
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
    let link = link(address, &token);
    let socket = socket.to_owned();
    std::thread::spawn(move || {
        web::serve(listener, socket, token)
            .map_err(|error| tracing::error!("the web console has stopped: {error}"))
    });
    tracing::info!("web console on {address}; `talkaround link` shows its link");
    // Under systemd the output is a log, which the token must stay out of.
    if show && std::env::var_os("JOURNAL_STREAM").is_none() {
        ui::say(format!("{}\n{link}", web::qr_code(&link)))?;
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
    ui::say(format!("{}\n{link}", web::qr_code(&link)))
}
