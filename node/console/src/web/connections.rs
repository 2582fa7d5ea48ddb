//! Accepts connections, by HTTPS and plain HTTP on one port, and closes those that do nothing.

use std::collections::{BTreeMap, VecDeque};
use std::error::Error;
use std::net::IpAddr;
use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

/// Every TLS connection begins with this octet, and no HTTP request does.
const HANDSHAKE: u8 = 0x16;
/// A connection must greet within this time, and then make each request within it.
const IDLE_FOR: Duration = Duration::from_secs(10);
/// Even a busy connection ends after this long, or one that reads no answer would stay for ever.
const LONGEST: Duration = Duration::from_secs(300);
/// A page's WebSocket no longer counts once it is open.
const MOST_CONNECTIONS: usize = 128;
const USE_HTTPS: &str = "This link works only on the handset's own computer. Scan its QR code, or open \
                         the link that begins with https.\n";

pub(super) async fn accept(mut listener: TcpListener, acceptor: TlsAcceptor, router: Router) -> ! {
    let mut open = VecDeque::<(IpAddr, JoinHandle<_>)>::new();
    loop {
        let (stream, from) = axum::serve::Listener::accept(&mut listener).await;
        open.retain(|(_, task)| !task.is_finished());
        // The oldest of whoever has the most makes room, so that nobody can keep the phone out.
        if open.len() >= MOST_CONNECTIONS {
            let mut counts = BTreeMap::new();
            open.iter().for_each(|(address, _)| *counts.entry(*address).or_insert(0) += 1);
            let greediest = (0..open.len()).rev().max_by_key(|index| counts[&open[*index].0]);
            greediest
                .and_then(|index| open.remove(index))
                .into_iter()
                .for_each(|(_, task)| task.abort());
        }
        let served = timeout(LONGEST, serve(stream, acceptor.clone(), router.clone()));
        open.push_back((from.ip(), tokio::spawn(served)));
        // A connection that has been given up closes only when its task next runs.
        tokio::task::yield_now().await;
    }
}

async fn serve(
    stream: TcpStream,
    acceptor: TlsAcceptor,
    router: Router,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    // Sound goes in small pieces, which must not wait for each other.
    stream.set_nodelay(true)?;
    let mut first = [0];
    timeout(IDLE_FOR, stream.peek(&mut first)).await??;
    if first == [HANDSHAKE] {
        let secure = timeout(IDLE_FOR, acceptor.accept(stream)).await??;
        return Ok(answer(secure, router).await?);
    }
    // Anyone on the air could read the token of a plain link, and all that it opens.
    let from = stream.peer_addr()?.ip().to_canonical();
    let is_own_computer = from.is_loopback() || from == stream.local_addr()?.ip().to_canonical();
    let refusal = || Router::new().fallback(async || (StatusCode::FORBIDDEN, USE_HTTPS));
    Ok(answer(stream, if is_own_computer { router } else { refusal() }).await?)
}

async fn answer(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    router: Router,
) -> hyper::Result<()> {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE_FOR);
    http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
        .with_upgrades()
        .await
}
