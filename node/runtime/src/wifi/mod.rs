//! Puts a Wi-Fi radio into the fleet's cell, and gives it back. Changing a radio needs root.

mod cell;
mod error;
pub(crate) mod iw;
mod manager;
mod radio;
pub(crate) mod record;
pub(crate) mod stations;
mod tool;

pub use self::cell::{Cell, Mode};
pub use self::error::Error;
use self::radio::Before;
use self::radio::Radio;
use self::record::Record;

/// A radio that is in its cell.
#[derive(Clone, Debug)]
pub struct Joined {
    pub interface: String,
    pub cell: Cell,
    /// `None` if the driver does not let the rate be set.
    pub multicast_kbit_s: Option<u32>,
}

/// What [`rejoin`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    InCell,
    /// The radio had dropped out of its cell, and is back in it.
    DroppedOut,
    /// [`down`] has given the radio back.
    GivenBack,
}

impl From<Record> for Joined {
    fn from(record: Record) -> Joined {
        let Record { interface, cell, multicast_kbit_s, .. } = record;
        Joined { interface, cell, multicast_kbit_s }
    }
}

/// Takes the named radio, or else the only fitting one, into the cell. A radio that cannot join
/// is given back. The second value lists what works less well than it should.
pub fn up(interface: Option<&str>, cell: &Cell) -> Result<(Joined, Vec<Error>), Error> {
    let _lock = record::lock()?;
    let radio = match interface {
        Some(name) => Radio::named(name)?,
        None => choose(cell.mode)?,
    };
    radio.check_mode(cell.mode)?;
    let before = match Record::load(&radio.name)? {
        Some(earlier) => earlier.before,
        None => Before::read(&radio)?,
    };
    let mut record = Record::new(&radio, cell, before);
    // The record is written first, so that `down` can undo an attempt that was cut short.
    record.save()?;
    match radio.set_blocked(false).and_then(|()| join(&radio, &mut record)) {
        Ok(shortcomings) => Ok((record.into(), shortcomings)),
        Err(cause) => {
            // The first failure is the one that the user can act on.
            _ = restore(&record);
            Err(cause)
        }
    }
}

/// Gives back the named radio, or else every one that [`up`] took, and returns their names.
pub fn down(interface: Option<&str>) -> Result<Vec<String>, Error> {
    let _lock = record::lock()?;
    let mut records = Record::all()?;
    records.retain(|record| interface.is_none_or(|name| name == record.interface));
    let results: Vec<_> = records.iter().map(restore).collect();
    results.into_iter().collect::<Result<(), _>>()?;
    Ok(records.into_iter().map(|record| record.interface).collect())
}

/// Joins again if the radio has dropped out. It leaves a radio that its user has switched off.
pub fn rejoin(interface: &str) -> Result<Found, Error> {
    let _lock = record::lock()?;
    let Some(mut record) = Record::load(interface)? else { return Ok(Found::GivenBack) };
    let radio = Radio::named(interface)?;
    if radio.is_in(&record.cell)? {
        return Ok(Found::InCell);
    }
    join(&radio, &mut record)?;
    Ok(Found::DroppedOut)
}

/// The radios that [`up`] took, each with whether it is in its cell now. Any user may ask.
pub fn taken() -> Result<Vec<(Joined, bool)>, Error> {
    let look = |record: Record| {
        let is_in = Radio::named(&record.interface).and_then(|radio| radio.is_in(&record.cell));
        (record.into(), is_in.unwrap_or(false))
    };
    Ok(Record::all()?.into_iter().map(look).collect())
}

/// Prefers the radio that was taken before, and then the only one that has the mode.
fn choose(mode: Mode) -> Result<Radio, Error> {
    let mut radios = Radio::all();
    let records = Record::all()?;
    let was_taken = |radio: &Radio| records.iter().any(|record| record.interface == radio.name);
    let has_mode = |radio: &Radio| radio.check_mode(mode).is_ok();
    if radios.iter().any(was_taken) {
        radios.retain(was_taken);
    } else if radios.iter().any(has_mode) {
        radios.retain(has_mode);
    } else {
        // Any one of them serves to explain what the chips lack.
        radios.truncate(1);
    }
    if radios.len() > 1 {
        return Err(Error::SeveralRadios(radios.into_iter().map(|radio| radio.name).collect()));
    }
    radios.pop().ok_or(Error::NoRadio)
}

fn join(radio: &Radio, record: &mut Record) -> Result<Vec<Error>, Error> {
    radio.check_switched_on()?;
    manager::take(&radio.name)?;
    if let Some(country) = &record.cell.country {
        radio::set_country(country)?;
    }
    radio.check_frequency(record.cell.frequency_mhz)?;
    record.multicast_kbit_s = radio.join(&record.cell)?;
    record.index = radio.index;
    record.save()?;

    let mut shortcomings = Vec::new();
    if record.multicast_kbit_s.is_none() {
        shortcomings.push(Error::FixedRate(radio.name.clone()));
    }
    shortcomings.extend(radio.set_power_save(false).err());
    shortcomings.extend(radio.await_address().err());
    Ok(shortcomings)
}

/// Every step is tried whatever became of the one before, and the first failure is returned.
fn restore(record: &Record) -> Result<(), Error> {
    let before = &record.before;
    let mut results = Vec::new();
    // An adapter that was unplugged has nothing of its own left to restore.
    let radio = Radio::named(&record.interface).ok();
    if let Some(radio) = &radio {
        results.push(radio.restore(before));
    }
    if before.country != record.cell.country && record.cell.country.is_some() {
        results.extend(before.country.as_deref().map(radio::restore_country));
    }
    results.push(manager::give_back(&record.interface, radio.is_some(), &before.manager));
    results.push(record.remove());
    results.into_iter().collect()
}
