//! How one handset is to run.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use talkaround_device::{Coding, Equipment, Gains, Purpose};

use crate::hardware::{ButtonSpec, GpioLine};

/// A group, and the channel that it is joined to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GatewaySpec {
    pub group: String,
    pub address: SocketAddr,
}

impl FromStr for GatewaySpec {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<GatewaySpec, &'static str> {
        let how = "write GROUP=ADDRESS:PORT, such as team=239.192.41.1:38801";
        let (group, address) = text.split_once('=').ok_or(how)?;
        let address: SocketAddr = address.trim().parse().map_err(|_| how)?;
        if group.trim().is_empty() || address.port() == 0 {
            Err(how)
        } else if !address.ip().is_multicast() {
            Err("the address must be a multicast one, such as 239.192.41.1")
        } else {
            Ok(GatewaySpec { group: group.trim().to_owned(), address })
        }
    }
}

/// Everything that says how one handset is to run.
#[derive(Clone, Debug, Default)]
pub struct Config {
    pub state_dir: PathBuf,
    pub control: PathBuf,
    pub user: Option<String>,
    /// The interfaces for multicast. With none, the only fitting one is chosen.
    pub interfaces: Vec<String>,
    pub ip_version: Option<IpVersion>,
    pub transport: Transport,
    /// The libp2p peers to dial. Port 0 stands for the fleet's port.
    pub peers: Vec<SocketAddr>,
    pub listen_port: Option<u16>,
    pub no_relay: bool,
    /// Every frame is multicast, and neighbours are not offered unicast.
    pub no_unicast: bool,
    /// Nobody attends the handset, so it acknowledges and answers nothing.
    pub only_greets: bool,
    /// A device's name, a `.wav` path or `none`; by default the system's device.
    pub mic: Option<String>,
    pub speaker: Option<String>,
    pub no_tones: bool,
    pub gains: Gains<f32>,
    pub coding: Coding,
    pub position: Option<[f64; 2]>,
    pub gpsd: Option<String>,
    pub cot: Option<SocketAddr>,
    pub gateway: Option<GatewaySpec>,
    pub capture: Option<PathBuf>,
    pub talk_buttons: Vec<ButtonSpec>,
    pub emergency_buttons: Vec<ButtonSpec>,
    /// Each press selects the next group.
    pub group_buttons: Vec<ButtonSpec>,
    pub volume_up_buttons: Vec<ButtonSpec>,
    pub volume_down_buttons: Vec<ButtonSpec>,
    /// No console is shown, so the selected group is announced by sound.
    pub has_no_screen: bool,
    pub talk_lamp: Option<GpioLine>,
    pub receive_lamp: Option<GpioLine>,
    pub alert_lamp: Option<GpioLine>,
}

impl Config {
    pub(crate) fn equipment(&self) -> Equipment {
        Equipment {
            has_no_screen: self.has_no_screen,
            has_buttons: self.buttons().next().is_some(),
            gains: self.gains,
            coding: self.coding,
            gateway: self.gateway.as_ref().map(|spec| spec.group.clone()),
            exports_cot: self.cot.is_some(),
            audits: true,
            keeps_no_history: false,
        }
    }

    pub(crate) fn buttons(&self) -> impl Iterator<Item = (&ButtonSpec, Purpose)> {
        let all = [
            (&self.talk_buttons, Purpose::Talk),
            (&self.emergency_buttons, Purpose::Emergency),
            (&self.group_buttons, Purpose::Group),
            (&self.volume_up_buttons, Purpose::VolumeUp),
            (&self.volume_down_buttons, Purpose::VolumeDown),
        ];
        all.into_iter().flat_map(|(specs, purpose)| specs.iter().map(move |spec| (spec, purpose)))
    }
}

/// The kinds of link that a handset uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Transport {
    #[default]
    Multicast,
    Libp2p,
    /// The handset uses the infrastructure while its peers answer, and multicast otherwise.
    Auto,
}

/// A version of the Internet Protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IpVersion {
    V4,
    V6,
}

impl IpVersion {
    pub(crate) fn other(self) -> IpVersion {
        match self {
            IpVersion::V4 => IpVersion::V6,
            IpVersion::V6 => IpVersion::V4,
        }
    }
}

/// The folder that an environment variable names. A relative path is ignored, as the XDG
/// specification says.
fn folder_in(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// The state folder to use if none is named.
pub fn default_state_dir() -> Option<PathBuf> {
    let home = || std::env::home_dir().map(|home| home.join(".local/state"));
    folder_in("STATE_DIRECTORY")
        .or_else(|| Some(folder_in("XDG_STATE_HOME").or_else(home)?.join("talkaround")))
}

/// The path of the control socket. A state folder that was named has its socket inside, so that
/// several handsets can share a host.
pub fn control_socket(state_dir: Option<&Path>) -> Option<PathBuf> {
    let runtime = || {
        folder_in("RUNTIME_DIRECTORY")
            .or_else(|| Some(folder_in("XDG_RUNTIME_DIR")?.join("talkaround")))
    };
    Some(
        state_dir
            .map(Path::to_owned)
            .or_else(runtime)
            .or_else(default_state_dir)?
            .join("control.sock"),
    )
}
