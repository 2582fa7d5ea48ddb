//! The web console: one page, and a WebSocket that is joined to the control socket.

mod base_map;
mod bridge;
mod connections;
mod guard;
mod link;
mod news;
#[cfg(test)]
mod page_types;
mod tls;

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::Router;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde::Deserialize;
use serde_json::{Value, json};
use talkaround_protocol::NameTag;
use talkaround_protocol::api::{CallTarget, Event};

pub use self::base_map::{BaseMap, MapError};
pub use self::link::{Links, SECRET_OCTETS, Tokens, qr_code};
pub use self::tls::Identity;
use crate::view::history;
use crate::{Client, ClientError, gpx};

macro_rules! files {
    ($folder:literal: $($name:literal),+) => {
        &[$(($name, include_str!(concat!($folder, $name)))),+]
    };
}

const OWN_FILES: &[(&str, &str)] = files!("page/":
    "index.html", "style.css", "app.js", "basemap.js", "connection.js", "dom.js", "emergency.js",
    "headset.js", "hold.js", "items.js", "labels.js", "map.js", "media.js", "notices.js", "people.js",
    "position.js", "question.js", "settings.js", "steady.js", "tabs.js", "talk.js", "texts.js",
    "vector.js", "worklet.js"
);
const VENDORS_FILES: &[(&str, &str)] = files!("../../vendor/": "leaflet.js", "leaflet.css", "protomaps-leaflet.js",
    "maplibre-style-spec.js", "map-styles.json", "LICENSES");
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; media-src blob:; frame-ancestors 'none'; form-action 'none'";
const GREETS_WITHIN: Duration = Duration::from_secs(5);
const MAX_MESSAGE_OCTETS: usize = 8 << 10;

/// What the web console serves, and to whom.
pub struct Site {
    pub control: PathBuf,
    pub tokens: Tokens,
    pub map: Option<BaseMap>,
}

impl Site {
    /// The user whose token a request has, if the request can be trusted.
    fn holder(&self, token: &str, headers: &HeaderMap, needs_origin: bool) -> Option<NameTag> {
        self.tokens.holder(token).filter(|_| guard::admits(headers, needs_origin))
    }
}

/// Does some work over a control connection of its own, unless another user than `holder` is signed in
/// before or during it.
async fn for_holder(
    site: Arc<Site>,
    holder: NameTag,
    work: impl FnOnce(&mut Client) -> Result<Response, ClientError> + Send + 'static,
) -> Response {
    let run = move || {
        let mut client = Client::connect(&site.control)?;
        let greeting = client.next(GREETS_WITHIN)?.ok_or(ClientError::Silent)?;
        let response = work(&mut client)?;
        let mut events = vec![greeting];
        events.extend(std::iter::from_fn(|| client.next(Duration::ZERO).ok()?));
        let is_let_in = events.iter().all(|line| link::lets_in(holder, signed_in(&line.event)));
        Ok::<_, ClientError>(if is_let_in { response } else { locked_out() })
    };
    match tokio::task::spawn_blocking(run).await {
        Ok(Ok(response)) => response,
        _ => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

/// The user of whom an event says that they are signed in.
fn signed_in(event: &Event) -> Option<&str> {
    match event {
        Event::Ready { user } => user.as_deref(),
        Event::SignedIn { user } => Some(user),
        _ => None,
    }
}

/// Serves the page at `/TOKEN/` for as long as the process lives.
pub fn serve(listener: TcpListener, site: Site, identity: Identity) -> std::io::Result<()> {
    let index = |state, Path(token): Path<String>, headers| {
        file(state, Path((token, "index.html".to_owned())), headers)
    };
    let router = Router::new()
        .route("/{token}/", get(index))
        .route("/{token}/socket", get(socket))
        .route("/{token}/texts.json", get(texts))
        .route("/{token}/tiles/{zoom}/{x}/{y}", get(tile))
        .route("/{token}/{file}", get(file))
        .fallback(async || forbidden())
        .with_state(Arc::new(site));
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        connections::accept(listener, identity.config.into(), router).await
    })
}

fn forbidden() -> Response {
    (
        StatusCode::FORBIDDEN,
        "Open the whole link that `talkaround link` shows, by its IP address.\n",
    )
        .into_response()
}

fn locked_out() -> Response {
    let advice = "Someone else is signed in on this handset. Your link works again once they have signed out.\n";
    (StatusCode::FORBIDDEN, [(header::REFRESH, "3")], advice).into_response()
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
    let Some(holder) = site.holder(&token, &headers, false) else { return forbidden() };
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css",
        Some("js") => "text/javascript",
        Some("json") => "application/json",
        _ => "text/plain; charset=utf-8",
    };
    match OWN_FILES.iter().chain(VENDORS_FILES).find(|(known, _)| *known == name) {
        Some(("index.html", body)) => {
            for_holder(site, holder, move |_| Ok(respond(kind, *body))).await
        }
        Some((_, body)) => respond(kind, *body),
        None if name == "map.json" => {
            respond("application/json", json!(site.map.as_ref().map(|map| &map.about)).to_string())
        }
        None if name == "tracks.gpx" => {
            let write = |reply: &Value| gpx::from_reply(reply, SystemTime::now());
            tracks(site, holder, "application/gpx+xml", write).await
        }
        None if name == "tracks.json" => {
            tracks(site, holder, "application/json", Value::to_string).await
        }
        None => StatusCode::NOT_FOUND.into_response(),
    }
}

/// Tracks can be a megabyte, which would hold up a phone's sound if it went over the WebSocket.
async fn tracks(
    site: Arc<Site>,
    holder: NameTag,
    kind: &'static str,
    write: fn(&Value) -> String,
) -> Response {
    let ask = move |client: &mut Client| {
        Ok(respond(kind, write(&client.ask(&json!({ "command": "tracks" }))?)))
    };
    for_holder(site, holder, ask).await
}

/// A whole conversation, the newest text first. It can be as long as the tracks.
async fn texts(
    State(site): State<Arc<Site>>,
    Path(token): Path<String>,
    Query(with): Query<Of>,
    headers: HeaderMap,
) -> Response {
    let Some(holder) = site.holder(&token, &headers, false) else { return forbidden() };
    let ask = move |client: &mut Client| {
        let (texts, status) = (client.texts(Some(&with.conversation))?, client.status()?);
        let items: Vec<_> = texts.iter().rev().map(|text| history::text(text, &status)).collect();
        Ok(respond("application/json", json!(items).to_string()))
    };
    for_holder(site, holder, ask).await
}

#[derive(Deserialize)]
struct Of {
    #[serde(flatten)]
    conversation: CallTarget,
}

async fn tile(
    State(site): State<Arc<Site>>,
    Path((token, zoom, x, y)): Path<(String, u8, u32, u32)>,
    headers: HeaderMap,
) -> Response {
    if site.holder(&token, &headers, false).is_none() {
        return forbidden();
    }
    // The file is read on another thread, so that a slow card does not hold up a phone's sound.
    let runtime = tokio::runtime::Handle::current();
    let read =
        move || site.map.as_ref().map_or(Ok(None), |map| runtime.block_on(map.tile(zoom, x, y)));
    let tile = match tokio::task::spawn_blocking(read).await {
        Ok(Ok(Some(tile))) => tile,
        Ok(Err(error)) => {
            return (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response();
        }
        _ => return StatusCode::NO_CONTENT.into_response(),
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
    let Some(holder) = site.holder(&token, &headers, true) else { return forbidden() };
    let upgrade = upgrade.max_message_size(MAX_MESSAGE_OCTETS).max_frame_size(MAX_MESSAGE_OCTETS);
    let checked = for_holder(site.clone(), holder, |_| Ok(StatusCode::OK.into_response())).await;
    if checked.status() != StatusCode::OK {
        return checked;
    }
    upgrade.on_upgrade(async move |page| _ = bridge::bridge(page, &site, holder).await)
}
