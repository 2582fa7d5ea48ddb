//! The web console: one page, and a WebSocket that is joined to the control socket.

mod guard;

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;
use serde_json::{Map, Value};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::{Instant, timeout};

const FILES: [(&str, &str, &str); 6] = [
    ("", "text/html; charset=utf-8", include_str!("index.html")),
    ("style.css", "text/css", include_str!("style.css")),
    ("app.js", "text/javascript", include_str!("app.js")),
    ("banners.js", "text/javascript", include_str!("banners.js")),
    ("plot.js", "text/javascript", include_str!("plot.js")),
    ("page.js", "text/javascript", include_str!("page.js")),
];
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'";
const STATUS_EVERY: Duration = Duration::from_millis(250);
/// A page that holds the button repeats its press three times in this time. After this much
/// silence, the button is released.
const HELD_SILENCE: Duration = Duration::from_millis(1200);
const MAX_MESSAGE_OCTETS: usize = 8 << 10;

struct Shared {
    control: PathBuf,
    token: String,
}

/// Draws a link as a QR code, light on dark as most terminals are.
pub fn qr_code(link: &str) -> String {
    let code = QrCode::with_error_correction_level(link, qrcode::EcLevel::L);
    code.map(|code| {
        code.render::<Dense1x2>().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build()
    })
    .unwrap_or_default()
}

/// Serves the page at `/TOKEN/` for as long as the process lives.
pub fn serve(listener: TcpListener, control: PathBuf, token: String) -> std::io::Result<()> {
    let router = Router::new()
        .route(
            "/{token}/",
            get(|state, Path(token): Path<String>, headers| {
                file(state, Path((token, String::new())), headers)
            }),
        )
        .route("/{token}/socket", get(socket))
        .route("/{token}/{file}", get(file))
        .fallback(async || forbidden())
        .with_state(Arc::new(Shared { control, token }));
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime
        .block_on(async { axum::serve(tokio::net::TcpListener::from_std(listener)?, router).await })
}

fn forbidden() -> Response {
    (
        StatusCode::FORBIDDEN,
        "Open the whole link that `talkaround link` shows, by its IP address.\n",
    )
        .into_response()
}

async fn file(
    State(shared): State<Arc<Shared>>,
    Path((token, name)): Path<(String, String)>,
    headers: HeaderMap,
) -> Response {
    if !guard::admits(&shared.token, &token, &headers, false) {
        return forbidden();
    }
    let Some((_, kind, body)) = FILES.into_iter().find(|(known, ..)| *known == name) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, body).into_response()
}

async fn socket(
    State(shared): State<Arc<Shared>>,
    Path(token): Path<String>,
    headers: HeaderMap,
    upgrade: WebSocketUpgrade,
) -> Response {
    if !guard::admits(&shared.token, &token, &headers, true) {
        return forbidden();
    }
    upgrade
        .max_message_size(MAX_MESSAGE_OCTETS)
        .max_frame_size(MAX_MESSAGE_OCTETS)
        .on_upgrade(async move |page| _ = bridge(page, &shared).await)
}

/// Joins a page to a control connection of its own. Closing that connection releases the button.
async fn bridge(mut page: WebSocket, shared: &Shared) -> Option<()> {
    let (reading, mut handset) = UnixStream::connect(&shared.control).await.ok()?.into_split();
    let mut lines = BufReader::new(reading).lines();
    let mut status = tokio::time::interval(STATUS_EVERY);
    status.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut held = false;
    let mut heard = Instant::now();
    loop {
        tokio::select! {
            line = lines.next_line() => timeout(HELD_SILENCE, page.send(Message::text(line.ok()??))).await.ok()?.ok()?,
            _ = status.tick() => {
                if held && heard.elapsed() > HELD_SILENCE {
                    return None;
                }
                handset.write_all(b"{\"command\":\"status\"}\n").await.ok()?;
            }
            message = page.recv() => {
                heard = Instant::now();
                let Message::Text(text) = message?.ok()? else { continue };
                let mut command: Map<String, Value> = serde_json::from_str(&text).ok()?;
                // The latch is removed, because the press would otherwise outlast the page.
                command.remove("latch");
                let Some(name) = command.get("command") else { continue };
                held = name == "press" || held && name != "release";
                handset.write_all(format!("{}\n", Value::Object(command)).as_bytes()).await.ok()?;
            }
        }
    }
}
