//! Sidelinks move frames, and know nothing of what is in them.

mod drops;
pub(crate) mod interfaces;
pub(crate) mod multicast;
#[cfg(feature = "libp2p")]
pub(crate) mod p2p;

use std::collections::BTreeMap;

use talkaround_protocol::profile::Profile;
use talkaround_protocol::{LinkId, LinkKeys, Time, Transmit};
use tokio::sync::watch;

use self::drops::Drops;
use self::interfaces::{Interfaces, Obstacle};
use self::multicast::Radio;
use crate::inbox::{Frames, Inbox};
use crate::{Config, Error, Transport};

const MAX_RADIOS: usize = 8;
pub(crate) const INFRASTRUCTURE: &str = "libp2p";

pub(crate) struct Sidelinks {
    pub radios: Vec<Radio>,
    #[cfg(feature = "libp2p")]
    libp2p_link: Option<p2p::Libp2pLink>,
    link_keys: watch::Sender<LinkKeys>,
    drops: Drops,
}

impl Sidelinks {
    pub(crate) fn start(
        config: &Config,
        profile: &Profile,
        link_keys: &LinkKeys,
        frames: &Frames,
        inbox: &Inbox,
    ) -> Result<Sidelinks, Error> {
        let mut names: Vec<_> = config.interfaces.iter().cloned().map(Some).collect();
        names.dedup();
        if config.transport == Transport::Libp2p {
            names.clear();
        } else if names.is_empty() {
            let all = Interfaces::list().unwrap_or_default();
            if let Err(several @ Obstacle::SeveralFit(_)) = all.choose(&[]) {
                return Err(Error::refused(several.to_string(), several.remedy()));
            }
            names.push(None);
        } else if names.len() > MAX_RADIOS {
            return Err(Error::refused(
                format!("at most {MAX_RADIOS} interfaces can be used"),
                "give fewer",
            ));
        }
        let link_keys = watch::Sender::new(link_keys.clone());
        let drops = Drops::default();
        let radio = |(name, index)| {
            let link = LinkId::Radio(index);
            Radio::new(link, name, config, frames.clone(), link_keys.subscribe(), drops.clone())
        };
        let wants_libp2p = config.transport != Transport::Multicast;
        if !wants_libp2p && !config.peers.is_empty() {
            return Err(Error::refused(
                "--peer has no use with the multicast transport",
                "add --transport libp2p or --transport auto",
            ));
        }
        #[cfg(not(feature = "libp2p"))]
        if wants_libp2p {
            _ = (inbox, profile);
            return Err(Error::refused(
                "this build has no libp2p",
                "build it with the default features",
            ));
        }
        Ok(Sidelinks {
            radios: names.into_iter().zip(0..).map(radio).collect(),
            #[cfg(feature = "libp2p")]
            libp2p_link: wants_libp2p
                .then(|| {
                    p2p::Libp2pLink::start(
                        config,
                        profile,
                        link_keys.subscribe(),
                        frames.clone(),
                        inbox.clone(),
                        drops.clone(),
                    )
                })
                .transpose()?,
            link_keys,
            drops,
        })
    }

    pub(crate) fn send(&mut self, transmit: Transmit, now: Time) {
        match transmit.link {
            LinkId::Radio(index) => self
                .radios
                .get_mut(usize::from(index))
                .into_iter()
                .for_each(|radio| radio.send(transmit.clone(), now)),
            #[cfg(feature = "libp2p")]
            LinkId::Infrastructure => self
                .libp2p_link
                .iter()
                .for_each(|libp2p_link| libp2p_link.send(transmit.bytes.clone())),
            #[cfg(not(feature = "libp2p"))]
            LinkId::Infrastructure => {}
        }
    }

    /// Sends the frames that a full socket refused. Returns whether some still wait.
    pub(crate) fn flush(&mut self, now: Time) -> bool {
        self.radios.iter_mut().fold(false, |waiting, radio| radio.flush(now) | waiting)
    }

    /// Takes the link keys of a new profile, and dials its peers, without a restart.
    pub(crate) fn follow(&self, _profile: &Profile, link_keys: &LinkKeys) {
        self.link_keys.send_replace(link_keys.clone());
        #[cfg(feature = "libp2p")]
        if let Some(libp2p_link) = &self.libp2p_link {
            libp2p_link.follow(_profile);
        }
    }

    /// The frames that the sidelinks have dropped since the start, by cause.
    pub(crate) fn dropped_frames(&self) -> BTreeMap<&'static str, u64> {
        self.drops.by_cause()
    }
}
