//! Gives libp2p's protocols the two-way streams of a QUIC connection.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use libp2p::core::muxing::{StreamMuxer, StreamMuxerEvent};
use libp2p::futures::future::BoxFuture;
use libp2p::futures::{AsyncRead, AsyncWrite, FutureExt};
use quinn::{Connection, ConnectionError, RecvStream, SendStream};

type Opening = BoxFuture<'static, Result<(SendStream, RecvStream), ConnectionError>>;

pub(super) struct Muxer {
    connection: Connection,
    inbound: Option<Opening>,
    outbound: Option<Opening>,
}

impl Muxer {
    pub(super) fn new(connection: Connection) -> Muxer {
        Muxer { connection, inbound: None, outbound: None }
    }
}

/// A trunk holds the connection too, and must not keep it open once libp2p has let go of it.
impl Drop for Muxer {
    fn drop(&mut self) {
        self.connection.close(0u32.into(), &[]);
    }
}

fn poll_opening(
    slot: &mut Option<Opening>,
    begin: impl FnOnce() -> Opening,
    context: &mut Context<'_>,
) -> Poll<Result<Stream, ConnectionError>> {
    let opened = ready!(slot.get_or_insert_with(begin).poll_unpin(context));
    *slot = None;
    Poll::Ready(opened.map(|(send, receive)| Stream { send, receive, is_closed: false }))
}

impl StreamMuxer for Muxer {
    type Substream = Stream;
    type Error = ConnectionError;

    fn poll_inbound(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Result<Stream, ConnectionError>> {
        let Muxer { connection, inbound, .. } = self.get_mut();
        let accept = || {
            let connection = connection.clone();
            async move { connection.accept_bi().await }.boxed()
        };
        poll_opening(inbound, accept, context)
    }

    fn poll_outbound(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Result<Stream, ConnectionError>> {
        let Muxer { connection, outbound, .. } = self.get_mut();
        let open = || {
            let connection = connection.clone();
            async move { connection.open_bi().await }.boxed()
        };
        poll_opening(outbound, open, context)
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), ConnectionError>> {
        self.connection.close(0u32.into(), &[]);
        Poll::Ready(Ok(()))
    }

    /// The only event is a change of address, and connections do not migrate.
    fn poll(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Result<StreamMuxerEvent, ConnectionError>> {
        Poll::Pending
    }
}

pub(super) struct Stream {
    send: SendStream,
    receive: RecvStream,
    /// libp2p may close a stream twice, which quinn takes for an error.
    is_closed: bool,
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        AsyncRead::poll_read(Pin::new(&mut self.receive), context, buffer)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        AsyncWrite::poll_write(Pin::new(&mut self.send), context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        AsyncWrite::poll_flush(Pin::new(&mut self.send), context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.is_closed {
            ready!(AsyncWrite::poll_close(Pin::new(&mut self.send), context))?;
            self.is_closed = true;
        }
        Poll::Ready(Ok(()))
    }
}
