//! Every rule that a user can notice, with no I/O and no clock.
//!
//! A [`Device`] is a handset's protocol together with its buttons, microphone, speaker, headset,
//! lamps and gateway. A driver gives it frames, requests, other [`Input`]s and the time, and carries
//! out its [`Output`]s. The runtime and the simulator are such drivers, and hold no rule themselves.
//!
//! Three small parts are for a driver to run beside the device, because they work on every edge or
//! sample: a [`Contact`] for each button, a [`Packetiser`] for a microphone, and [`play`] for a
//! speaker.

mod announcement;
mod arbiter;
mod audit;
mod buttons;
mod contact;
mod coordinates;
mod cot;
mod device;
mod echo_test;
mod effects;
mod equipment;
mod faults;
mod gain_control;
mod gains;
mod gateway;
mod headset;
mod input;
mod media;
mod output;
mod playback;
mod request;

pub use announcement::Announcement;
pub use contact::Contact;
pub use coordinates::parse_position;
pub use device::{Device, Reply, StartError};
pub use equipment::{Coding, Equipment};
pub use gains::{GAIN_DB, GAINS_ROW, Gain, Gains};
pub use input::{ClientId, Input, Port, PortState, Purpose};
pub use media::{Packetiser, play};
pub use output::{HeadsetEvent, Lamps, Output, ToMicrophone, ToSpeaker};
pub use request::{Request, RequestError, parse_request};
