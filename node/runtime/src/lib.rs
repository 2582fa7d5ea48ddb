//! Drives a device with real sockets, sound cards, buttons and storage. It moves octets and samples,
//! and holds no rule that a user can notice.

mod audio;
mod battery;
mod capture;
mod clock;
mod config;
mod control;
mod cot;
pub mod doctor;
mod driver;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod gateway;
mod gpsd;
mod hardware;
mod inbox;
mod service;
mod sidelink;
mod storage;
pub mod wifi;

pub use audio::{DeviceInfo, list_devices};
pub use config::{Config, GatewaySpec, IpVersion, Transport, control_socket, default_state_dir};
pub use driver::Runtime;
pub use hardware::{ButtonSpec, GpioLine};
pub use sidelink::interfaces::addresses;
pub use talkaround_store::Error;
