//! The web console: one page, and a WebSocket that is joined to the control socket.

mod base_map;
mod bridge;
mod guard;
mod news;
#[cfg(test)]
mod page_types;
mod tls;

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use axum::Router;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;
use serde_json::{Value, json};

pub use self::base_map::{BaseMap, MapError};
pub use self::tls::Identity;
use crate::{Client, gpx};

macro_rules! files {
    ($folder:literal: $($name:literal),+) => {
        &[$(($name, include_str!(concat!($folder, $name)))),+]
    };
}

const OWN_FILES: &[(&str, &str)] = files!("page/":
    "index.html", "style.css", "app.js", "basemap.js", "connection.js", "dom.js", "headset.js",
    "items.js", "labels.js", "map.js", "people.js", "settings.js", "talk.js", "texts.js",
    "worklet.js"
);
const VENDORS_FILES: &[(&str, &str)] =
    files!("../../vendor/": "leaflet.js", "leaflet.css", "protomaps-leaflet.js", "LICENSES");
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'";
const MAX_MESSAGE_OCTETS: usize = 8 << 10;

/// What the web console serves, and to whom.
pub struct Site {
    pub control: PathBuf,
    pub token: String,
    pub map: Option<BaseMap>,
}

/// Where a web console is.
#[derive(Clone, Debug)]
pub struct Link {
    pub address: SocketAddr,
    pub token: String,
    /// The SHA-256 of its certificate.
    pub fingerprint: String,
}

impl Link {
    /// The link without encryption.
    pub fn plain(&self) -> String {
        format!("http://{}/{}/", self.address, self.token)
    }

    /// The link with encryption, over which a browser gives its microphone.
    pub fn for_phone(&self) -> String {
        format!("https://{}/{}/", self.address, self.token)
    }
}

/// Draws a link as a QR code, light on dark as most terminals are.
pub fn qr_code(link: &str) -> String {
    let code = QrCode::with_error_correction_level(link, qrcode::EcLevel::L);
    code.map(|code| {
        code.render::<Dense1x2>().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build()
    })
    .unwrap_or_default()
}

/// Serves the page at `/TOKEN/`, by HTTP and HTTPS alike, for as long as the process lives.
pub fn serve(listener: TcpListener, site: Site, identity: Identity) -> std::io::Result<()> {
    let index = |state, Path(token): Path<String>, headers| {
        file(state, Path((token, "index.html".to_owned())), headers)
    };
    let router = Router::new()
        .route("/{token}/", get(index))
        .route("/{token}/socket", get(socket))
        .route("/{token}/tiles/{zoom}/{x}/{y}", get(tile))
        .route("/{token}/{file}", get(file))
        .fallback(async || forbidden())
        .with_state(Arc::new(site));
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let listener =
            tls::DualListener::new(tokio::net::TcpListener::from_std(listener)?, identity);
        axum::serve(listener, router).await
    })
}

fn forbidden() -> Response {
    (
        StatusCode::FORBIDDEN,
        "Open the whole link that `talkaround link` shows, by its IP address.\n",
    )
        .into_response()
}

fn respond(kind: &'static str, body: impl IntoResponse) -> Response {
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, body).into_response()
}

async fn file(
    State(site): State<Arc<Site>>,
    Path((token, name)): Path<(String, String)>,
    headers: HeaderMap,
) -> Response {
    if !guard::admits(&site.token, &token, &headers, false) {
        return forbidden();
    }
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css",
        Some("js") => "text/javascript",
        _ => "text/plain; charset=utf-8",
    };
    match OWN_FILES.iter().chain(VENDORS_FILES).find(|(known, _)| *known == name) {
        Some((_, body)) => respond(kind, *body),
        None if name == "map.json" => {
            respond("application/json", json!(site.map.as_ref().map(|map| &map.about)).to_string())
        }
        None if name == "tracks.gpx" => {
            let write = |reply: &Value| gpx::from_reply(reply, SystemTime::now());
            tracks(site, "application/gpx+xml", write).await
        }
        None if name == "tracks.json" => tracks(site, "application/json", Value::to_string).await,
        None => StatusCode::NOT_FOUND.into_response(),
    }
}

/// Tracks can be a megabyte, which would hold up a phone's sound if it went over the WebSocket.
async fn tracks(site: Arc<Site>, kind: &'static str, write: fn(&Value) -> String) -> Response {
    let ask = move || Client::connect(&site.control)?.ask(&json!({ "command": "tracks" }));
    match tokio::task::spawn_blocking(move || ask().map(|reply| write(&reply))).await {
        Ok(Ok(body)) => respond(kind, body),
        _ => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

async fn tile(
    State(site): State<Arc<Site>>,
    Path((token, zoom, x, y)): Path<(String, u8, u32, u32)>,
    headers: HeaderMap,
) -> Response {
    if !guard::admits(&site.token, &token, &headers, false) {
        return forbidden();
    }
    // The file is read on another thread, so that a slow card does not hold up a phone's sound.
    let runtime = tokio::runtime::Handle::current();
    let read = move || runtime.block_on(site.map.as_ref()?.tile(zoom, x, y));
    let Ok(Some(tile)) = tokio::task::spawn_blocking(read).await else {
        return StatusCode::NO_CONTENT.into_response();
    };
    let (kind, encoding) = base_map::kind_of(&tile);
    respond(kind, ([(header::CONTENT_ENCODING, encoding)], tile))
}

async fn socket(
    State(site): State<Arc<Site>>,
    Path(token): Path<String>,
    headers: HeaderMap,
    upgrade: WebSocketUpgrade,
) -> Response {
    if !guard::admits(&site.token, &token, &headers, true) {
        return forbidden();
    }
    upgrade
        .max_message_size(MAX_MESSAGE_OCTETS)
        .max_frame_size(MAX_MESSAGE_OCTETS)
        .on_upgrade(async move |page| _ = bridge::bridge(page, &site.control).await)
}
