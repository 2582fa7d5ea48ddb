//! The control socket: one JSON object a line, for its owner only.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use talkaround_device::ClientId;
use talkaround_store::files;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::Error;
use crate::inbox::{Inbox, Message, next_client};

const MAX_CLIENTS: usize = 128;
const MAX_LINE_OCTETS: u64 = 16 << 10;
/// A client that falls this far behind is cut off, so that it holds up nobody.
const MAX_UNREAD_LINES: usize = 2048;
const MAX_UNREAD_OCTETS: usize = 4 << 20;
const LONGEST_PATH: usize = 107;

/// The listening socket. Its file goes when this is dropped.
pub(crate) struct Listener(PathBuf);

impl Listener {
    pub(crate) fn bind(path: &Path, inbox: Inbox) -> Result<Listener, Error> {
        let refuse = |cause: &str| {
            Error::refused(
                format!("the control socket {} {cause}", path.display()),
                "give another path with --control",
            )
        };
        if path.as_os_str().len() > LONGEST_PATH {
            return Err(refuse(&format!(
                "has a path longer than the system's limit of {LONGEST_PATH} octets"
            )));
        }
        match fs::symlink_metadata(path) {
            Ok(existing) if !existing.file_type().is_socket() => {
                return Err(refuse("exists, and is not a socket"));
            }
            Ok(_) if std::os::unix::net::UnixStream::connect(path).is_ok() => {
                return Err(refuse("is in use by a running handset"));
            }
            // The socket was left by a handset that was killed.
            Ok(_) => fs::remove_file(path).map_err(Error::io("replace", path))?,
            Err(_) => path
                .parent()
                .filter(|folder| !folder.as_os_str().is_empty())
                .map_or(Ok(()), files::make_private_folder)?,
        }
        let listener = UnixListener::bind(path).map_err(Error::io("listen on", path))?;
        fs::set_permissions(path, fs::Permissions::from_mode(files::PRIVATE))
            .map_err(Error::io("protect", path))?;
        tokio::spawn(accept(listener, inbox));
        Ok(Listener(path.to_owned()))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}

async fn accept(listener: UnixListener, inbox: Inbox) {
    let owner = rustix::process::geteuid().as_raw();
    let places = Arc::new(Semaphore::new(MAX_CLIENTS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        // The client's user is checked, because the socket's mode is set only after the socket
        // exists.
        let is_owner = stream.peer_cred().is_ok_and(|peer| [owner, 0].contains(&peer.uid()));
        if let Some(place) = places.clone().try_acquire_owned().ok()
            && is_owner
        {
            tokio::spawn(serve(stream, inbox.clone(), place));
        }
    }
}

async fn serve(stream: UnixStream, inbox: Inbox, _place: OwnedSemaphorePermit) {
    let client = next_client();
    let (reading, mut writing) = stream.into_split();
    let (lines, mut unread) = mpsc::channel::<Arc<str>>(MAX_UNREAD_LINES);
    _ = inbox.0.send(Message::Connected { client, lines }).await;
    let reader = tokio::spawn(read_lines(BufReader::new(reading), client, inbox.clone()));
    let mut batch = Vec::new();
    // The driver closes the channel once it has answered the last line of a client that is gone.
    while unread.recv_many(&mut batch, MAX_UNREAD_LINES).await > 0 {
        let text = std::mem::take(&mut batch).concat();
        let written =
            tokio::time::timeout(Duration::from_secs(30), writing.write_all(text.as_bytes())).await;
        if text.len() > MAX_UNREAD_OCTETS || written.is_err() {
            break;
        }
        if !written.is_ok_and(|result| result.is_ok()) {
            // The client has hung up, but the commands that it sent before are still carried out.
            _ = tokio::time::timeout(Duration::from_secs(1), async {
                while unread.recv().await.is_some() {}
            })
            .await;
            break;
        }
    }
    reader.abort();
    _ = inbox.0.send(Message::Disconnected { client }).await;
}

async fn read_lines(
    mut reader: BufReader<tokio::net::unix::OwnedReadHalf>,
    client: ClientId,
    inbox: Inbox,
) {
    let mut skipping = false;
    loop {
        let mut line = Vec::new();
        if !(&mut reader)
            .take(MAX_LINE_OCTETS)
            .read_until(b'\n', &mut line)
            .await
            .is_ok_and(|read| read > 0)
        {
            break;
        }
        // The start of an overlong line is answered as bad JSON, and its rest is passed over.
        let is_rest = std::mem::replace(&mut skipping, !line.ends_with(b"\n"));
        if !is_rest && !line.trim_ascii().is_empty() {
            _ = inbox.0.send(Message::Line { client, line }).await;
            tokio::task::yield_now().await;
        }
    }
    _ = inbox.0.send(Message::Disconnected { client }).await;
}

/// The connections.
#[derive(Default)]
pub(crate) struct Clients {
    connected: BTreeMap<ClientId, mpsc::Sender<Arc<str>>>,
}

impl Clients {
    pub(crate) fn add(&mut self, client: ClientId, lines: mpsc::Sender<Arc<str>>) {
        self.connected.insert(client, lines);
    }

    pub(crate) fn remove(&mut self, client: ClientId) {
        self.connected.remove(&client);
    }

    pub(crate) fn lines_to(&self, client: ClientId) -> Option<mpsc::Sender<Arc<str>>> {
        self.connected.get(&client).cloned()
    }

    pub(crate) fn send(&mut self, client: ClientId, json: &str) {
        if self
            .connected
            .get(&client)
            .is_some_and(|lines| lines.try_send(format!("{json}\n").into()).is_err())
        {
            self.connected.remove(&client);
        }
    }

    pub(crate) fn broadcast(&mut self, json: &str) {
        let line: Arc<str> = format!("{json}\n").into();
        self.connected.retain(|_, lines| lines.try_send(line.clone()).is_ok());
    }
}
