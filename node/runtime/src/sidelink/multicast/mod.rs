//! UDP multicast and unicast on one interface, which needs no route and may come and go.

mod membership;
mod rates;
mod reception;
mod send_queue;
mod sockets;

use std::io;
use std::net::SocketAddr;

use talkaround_protocol::profile::Network;
use talkaround_protocol::{LinkId, LinkKeys, Time, Transmit};
use tokio::sync::watch;

pub(crate) use self::membership::Membership;
use self::reception::Reception;
use self::send_queue::SendQueue;
use self::sockets::Sockets;
use super::drops::Drops;
use super::interfaces::{Interface, Interfaces, Obstacle};
use crate::inbox::Frames;
use crate::{Config, IpVersion};

/// What tests a socket, and must not pass for another fleet's frame. Every release ignores it.
pub(crate) const PROBE: &[u8] = b"talkaround doctor";

#[derive(Debug, thiserror::Error)]
pub(crate) enum Trouble {
    #[error("{0}; waiting for it")]
    Waiting(Obstacle),
    #[error("{0}; {remedy}", remedy = .0.remedy())]
    Undecided(Obstacle),
    #[error("cannot use multicast on {name}: {cause}")]
    CannotOpen { name: String, cause: io::Error },
    #[error("cannot send to {group}: {cause}")]
    CannotSend { group: SocketAddr, cause: String },
    #[error("cannot send to {group}: the interface takes no more frames")]
    Stuck { group: SocketAddr },
    #[error("{lost}; only handsets on {instead} can hear you")]
    FellBack { lost: Obstacle, instead: String },
    #[error("{lost}; only handsets on the other ports of {master} can hear you")]
    LostRadio { lost: Obstacle, master: String },
}

pub(crate) struct Radio {
    pub link: LinkId,
    /// The name that the user gave, if any.
    given: Option<String>,
    /// The interface in use, or the one that was used last.
    current: Option<String>,
    is_wireless: bool,
    /// The interface that was chosen before, and has failed.
    lost: Option<String>,
    version: Option<IpVersion>,
    wants_unicast: bool,
    reception: Reception,
    sockets: Option<Sockets>,
    queue: SendQueue,
    drops: Drops,
    is_up: bool,
}

/// The wanted version, or else IPv4, provided that the interface has such an address.
pub(crate) fn sending_version(interface: &Interface, wanted: Option<IpVersion>) -> IpVersion {
    let first = wanted.unwrap_or(IpVersion::V4);
    if interface.has_address(first) { first } else { first.other() }
}

impl Radio {
    pub(super) fn new(
        link: LinkId,
        given: Option<String>,
        config: &Config,
        frames: Frames,
        link_keys: watch::Receiver<LinkKeys>,
        drops: Drops,
    ) -> Radio {
        Radio {
            link,
            given,
            current: None,
            is_wireless: false,
            lost: None,
            version: config.ip_version,
            wants_unicast: !config.no_unicast,
            reception: Reception::new(link, frames, link_keys, drops.clone()),
            sockets: None,
            queue: SendQueue::new(drops.clone()),
            drops,
            is_up: false,
        }
    }

    pub(crate) fn interface_name(&self) -> Option<&str> {
        self.current.as_deref().or(self.given.as_deref())
    }

    pub(crate) fn name(&self) -> &str {
        self.interface_name().unwrap_or("multicast")
    }

    pub(crate) fn unicast_port(&self) -> Option<u16> {
        self.sockets.as_ref()?.unicast_port()
    }

    /// Whether the interface is usable, and the kernel takes frames for it.
    pub(crate) fn is_up(&self) -> bool {
        self.is_up
    }

    /// Follows the interface through any change. A radio that is up may have a trouble too.
    pub(crate) fn maintain(
        &mut self,
        all: &Interfaces,
        network: &Network,
        now: Time,
        idle: bool,
    ) -> Result<(), Trouble> {
        self.is_up = false;
        let interface = self.pick(all).inspect_err(|_| self.sockets = None)?;
        if self.current.as_ref() != Some(&interface.name) {
            // The link is left down until the next round, which then opens it as it would a new
            // one.
            if self.sockets.take().is_some() {
                return Ok(());
            }
            self.move_to(interface, all);
        }
        self.tend_sockets(interface, network, now, idle)
            .map_err(|cause| Trouble::CannotOpen { name: interface.name.clone(), cause })?
            .check_sending(now)?;
        self.is_up = true;

        match self.lost.as_deref().map(|lost| all.named(lost)) {
            Some(Err(lost)) => return Err(Trouble::FellBack { lost, instead: self.name().into() }),
            Some(Ok(_)) => self.lost = None,
            None => {}
        }
        match all.lost_radio(interface) {
            Some(lost) => Err(Trouble::LostRadio { lost, master: interface.name.clone() }),
            None => Ok(()),
        }
    }

    fn pick<'a>(&self, all: &'a Interfaces) -> Result<&'a Interface, Trouble> {
        if let Some(name) = &self.given {
            return all.named(name).map_err(Trouble::Waiting);
        }
        let preferred: Vec<_> = self.lost.iter().chain(&self.current).map(String::as_str).collect();
        all.choose(&preferred).or_else(|obstacle| match &self.current {
            Some(current) => all.named(current).map_err(Trouble::Waiting),
            None if matches!(obstacle, Obstacle::SeveralFit(_)) => {
                Err(Trouble::Undecided(obstacle))
            }
            None => Err(Trouble::Waiting(obstacle)),
        })
    }

    fn move_to(&mut self, interface: &Interface, all: &Interfaces) {
        let previous = self.current.replace(interface.name.clone());
        let was_wireless = std::mem::replace(&mut self.is_wireless, all.has_radio(interface));
        // A move from a cable to a radio is no loss, since the radio would have been chosen anyway.
        if self.given.is_some() || (self.is_wireless && !was_wireless) {
            self.lost = None;
        } else if self.lost.is_none() {
            self.lost = previous;
        }
    }

    fn tend_sockets(
        &mut self,
        interface: &Interface,
        network: &Network,
        now: Time,
        idle: bool,
    ) -> io::Result<&mut Sockets> {
        let mut sockets = match self.sockets.take() {
            Some(sockets) if sockets.suit(interface, network, self.version) => sockets,
            stale => {
                // The old sockets must let go of their port first.
                drop(stale);
                let mut sockets =
                    Sockets::open(interface, network, self.version, &self.reception, now)?;
                // The frames of a radio that has no unicast are all multicast.
                if self.wants_unicast
                    && let Err(error) = sockets.open_unicast(interface, &self.reception)
                {
                    tracing::info!("no unicast on {}: {error}", interface.name);
                }
                sockets
            }
        };
        if idle {
            sockets.renew_memberships(now)?;
        }
        sockets.set_copying(interface, self.reception.wants_copies(now))?;
        Ok(self.sockets.insert(sockets))
    }

    pub(super) fn send(&mut self, frame: Transmit, now: Time) {
        if let Some(to) = frame.to {
            return self.sockets.iter().for_each(|sockets| sockets.send_unicast(&frame.bytes, to));
        }
        self.queue.push(frame, now);
        self.flush(now);
    }

    /// Returns whether some frames still wait.
    pub(super) fn flush(&mut self, now: Time) -> bool {
        let Some(sockets) = &mut self.sockets else {
            self.queue.abandon();
            return false;
        };
        self.queue.drain(now, |frame| sockets.send(frame, &self.drops, now))
    }
}
