//! Signs declarations about emergencies, and checks those of others.

use std::sync::Arc;

use crate::base::crypto::Signed;
use crate::base::ids::Identity;
use crate::env::effects::{Effects, Signal};
use crate::env::local::Local;
use crate::mesh::view::View;
use crate::profile::Credential;
use crate::wire::ext::emergency::{Act, Notice};
use crate::wire::message::{Incoming, Message};

pub(super) fn sign_notice(local: &Local, act: Act) -> Signed<Notice> {
    let notice = Notice { author: local.station.identity, act };
    Signed::new(&notice, &local.profile.secret.signing_key())
}

/// The author's credential, if the signature is theirs.
pub(super) fn author_of(
    view: View<'_>,
    fx: &mut Effects,
    signed: &Signed<Notice>,
    notice: &Notice,
) -> Option<Arc<Credential>> {
    let author = credential_of(view, fx, notice.author)?;
    signed.verify(&author.keys.verifying).map(|_| author)
}

/// A handset's credential. If it is not known, the neighbours are asked for it.
pub(super) fn credential_of(
    view: View<'_>,
    fx: &mut Effects,
    handset: Identity,
) -> Option<Arc<Credential>> {
    let known = view.directory.get(handset).cloned();
    if known.is_none() {
        fx.signal(Signal::NeedCredential(handset));
    }
    known
}

pub(crate) fn notices(frame: &Incoming) -> impl Iterator<Item = (&Signed<Notice>, Notice, u32)> {
    frame.messages.iter().filter_map(|message| match message {
        Message::Notice { notice, age_s } => Some((notice, notice.unverified()?, *age_s)),
        _ => None,
    })
}
