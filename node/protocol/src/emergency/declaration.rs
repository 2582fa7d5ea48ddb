//! Signs declarations about emergencies, and checks those of others.

use std::sync::Arc;

use crate::base::crypto::Signed;
use crate::base::ids::{DeviceId, FleetId};
use crate::env::effects::{Effects, Signal};
use crate::env::local::Local;
use crate::mesh::view::View;
use crate::profile::Member;
use crate::wire::ext::emergency::{Declaration, DeclarationKind};
use crate::wire::message::{Incoming, Message};

pub(super) fn sign_declaration(local: &Local, kind: DeclarationKind) -> Signed<Declaration> {
    let declaration = Declaration { author: local.node.device, kind };
    Signed::new(&declaration, &local.profile.secret.signing_key())
}

/// The fleet whose users and groups a declaration names. Until its author is known, that is taken
/// to be ours, which is enough to tell whether the declaration is worth checking.
pub(super) fn fleet_of(view: View<'_>, declaration: &Declaration) -> FleetId {
    view.directory.get(declaration.author).unwrap_or(&view.local.member).fleet()
}

/// The author, if the signature is theirs.
pub(super) fn author_of(
    view: View<'_>,
    fx: &mut Effects,
    signed: &Signed<Declaration>,
    declaration: &Declaration,
) -> Option<Arc<Member>> {
    let author = member_of(view, fx, declaration.author)?;
    signed.verify(&author.keys().verifying).map(|_| author)
}

/// A handset's holder. If they are not known, the neighbours are asked for their credential.
pub(super) fn member_of(
    view: View<'_>,
    fx: &mut Effects,
    handset: DeviceId,
) -> Option<Arc<Member>> {
    let known = view.directory.get(handset).cloned();
    if known.is_none() {
        fx.signal(Signal::NeedCredential(handset));
    }
    known
}

pub(crate) fn declarations(
    frame: &Incoming,
) -> impl Iterator<Item = (&Signed<Declaration>, Declaration, u32)> {
    frame.messages.iter().filter_map(|message| match message {
        Message::Declaration { declaration, age_s } => {
            Some((declaration, declaration.unverified()?, *age_s))
        }
        _ => None,
    })
}
