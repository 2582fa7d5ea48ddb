//! The texts as the user reads them: by conversation, and in the order in which they were written.

use std::collections::BTreeMap;

use super::Texts;
use super::held::Held;
use crate::api::{CallTarget, Conversation, TextInfo, TextPage};
use crate::env::effects::Effects;
use crate::mesh::view::View;

/// A status has this many of the newest texts, and as many again that are shared out evenly among
/// the conversations, so that a busy one hides no other.
const IN_A_STATUS: usize = 50;
const IN_A_PAGE: usize = 500;

impl Texts {
    fn readable(&self, view: View<'_>) -> Vec<(CallTarget, &Held)> {
        let all = self.store.in_order(view, |held| held.is_readable(view));
        all.into_iter().filter_map(|held| Some((held.conversation(view)?, held))).collect()
    }

    /// The texts of a status, the oldest first, and its conversations, the liveliest first.
    pub(crate) fn shown(&self, view: View<'_>) -> (Vec<TextInfo>, Vec<Conversation>) {
        let readable = self.readable(view);
        let mut conversations = BTreeMap::new();
        // Each text with the number of newer ones in its conversation, and in all.
        let mut ranked = Vec::new();
        for (newer, (with, held)) in readable.iter().rev().enumerate() {
            let new = || (newer, Conversation { with: with.clone(), texts: 0, unread: 0 });
            let (_, conversation) = conversations.entry(with).or_insert_with(new);
            ranked.push((conversation.texts, newer, *held));
            conversation.texts += 1;
            conversation.unread += usize::from(held.is_unread(view));
        }
        ranked.sort_by_key(|(in_conversation, newer, _)| (*in_conversation, *newer));
        let is_shown = |(rank, (_, newer, _)): &(usize, _)| (*rank).min(*newer) < IN_A_STATUS;
        let mut shown: Vec<_> = ranked.into_iter().enumerate().filter(is_shown).collect();
        shown.sort_by_key(|(_, (_, newer, _))| std::cmp::Reverse(*newer));
        let mut conversations: Vec<_> = conversations.into_values().collect();
        conversations.sort_by_key(|(newer, _)| *newer);
        (
            shown.into_iter().filter_map(|(_, (.., held))| held.describe(view)).collect(),
            conversations.into_iter().map(|(_, conversation)| conversation).collect(),
        )
    }

    pub(crate) fn mark_read(&mut self, view: View<'_>, fx: &mut Effects, ids: &[String]) {
        let user = &view.local.member.user.name;
        let unread = self.store.all_mut().filter(|held| held.saved.unread_by.contains(user));
        for held in unread.filter(|held| ids.contains(&held.id.to_string())) {
            held.saved.unread_by.remove(user);
            held.save(fx);
        }
    }

    /// The last texts of a conversation or of all, up to the one whose ID is `before`.
    pub(crate) fn page(
        &self,
        view: View<'_>,
        with: Option<&CallTarget>,
        before: Option<&str>,
    ) -> TextPage {
        let mut all = self.readable(view);
        all.retain(|(conversation, _)| with.is_none_or(|with| with == conversation));
        if let Some(before) = before {
            all.truncate(
                all.iter().position(|(_, held)| held.id.to_string() == before).unwrap_or(0),
            );
        }
        let earlier = all.len().saturating_sub(IN_A_PAGE);
        let texts = all[earlier..].iter().filter_map(|(_, held)| held.describe(view));
        TextPage { texts: texts.collect(), earlier }
    }
}
