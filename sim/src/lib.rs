//! Virtual time and radio around the shipped protocol and voice crates. One seed gives one run.

pub mod bench;
mod check;
mod report;
mod scenario;
mod summary;
pub mod swarm;
mod users;
mod world;

pub use scenario::Scenario;
pub use summary::Summary;
pub use talkaround_reports::Distribution;
pub use world::{
    Air, Audited, EPOCH_S, Fades, Hearing, Node, RadioModel, Record, Topology, Traffic, Unevenness,
    Voice, World,
};

/// Sentences that espeak-ng spoke, as WAV files: a report, an order and a mayday.
pub const SPEECH: [&[u8]; 3] = [
    include_bytes!("../speech/report.wav"),
    include_bytes!("../speech/order.wav"),
    include_bytes!("../speech/mayday.wav"),
];

/// A span of milliseconds.
pub const fn ms(millis: u64) -> std::time::Duration {
    std::time::Duration::from_millis(millis)
}

/// A span of seconds.
pub const fn secs(seconds: u64) -> std::time::Duration {
    std::time::Duration::from_secs(seconds)
}

fn in_ms(span: std::time::Duration) -> f64 {
    span.as_secs_f64() * 1000.0
}
