//! What the value of `--mic` or `--speaker` stands for.

use std::path::PathBuf;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    None,
    Wav(PathBuf),
    /// A sound device by its name, or the system's default with `None`.
    AudioDevice(Option<String>),
}

impl Endpoint {
    pub(crate) fn named(name: Option<&str>) -> Endpoint {
        match name {
            Some("none") => Endpoint::None,
            Some(path) if path.to_lowercase().ends_with(".wav") => Endpoint::Wav(path.into()),
            name => {
                Endpoint::AudioDevice(name.filter(|name| *name != "default").map(str::to_owned))
            }
        }
    }
}
