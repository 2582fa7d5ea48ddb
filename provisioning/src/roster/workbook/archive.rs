//! The zip file that holds the parts of an `.xlsx` or `.ods` workbook.

use std::io::{self, Cursor, Read};

use crate::roster::error::{RosterError, unreadable};

/// A small file can unpack to far more than any roster, so one that passes this is refused.
const MAX_UNPACKED: u64 = 128 << 20;

pub(super) type Archive<'a> = zip::ZipArchive<Cursor<&'a [u8]>>;

/// Unpacks everything to count it, because the sizes that a file declares may be absent or false.
pub(super) fn limit_unpacked(archive: &mut Archive<'_>) -> Result<(), RosterError> {
    let mut left = MAX_UNPACKED;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(unreadable)?;
        let octets = io::copy(&mut part.take(left + 1), &mut io::sink()).map_err(unreadable)?;
        left = left.checked_sub(octets).ok_or(RosterError::TooLarge { mib: MAX_UNPACKED >> 20 })?;
    }
    Ok(())
}
