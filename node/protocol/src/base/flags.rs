//! A choice among the first 64 items of a list, as one bit for each.

/// A bit for each item, the lowest for the first.
pub(crate) fn flags(chosen: impl IntoIterator<Item = bool>) -> u64 {
    chosen.into_iter().zip(0..u64::BITS).map(|(is_chosen, bit)| u64::from(is_chosen) << bit).sum()
}

/// The items whose bits are set.
pub(crate) fn flagged<T>(
    items: impl IntoIterator<Item = T>,
    flags: u64,
) -> impl Iterator<Item = T> {
    let items = items.into_iter().zip(0..u64::BITS);
    items.filter(move |(_, bit)| flags >> bit & 1 == 1).map(|(item, _)| item)
}
