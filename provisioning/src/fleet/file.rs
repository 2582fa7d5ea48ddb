//! The shape of `fleet.toml`. `docs/fleet-file.md` says what each key means.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use talkaround_config::ConfigDuration;
use talkaround_protocol::profile::{
    AckBy, AlertStyle, AnswerMode, OnTimeout, Recheck, Right, SecondTalker, Trigger, Visibility,
    WidenTo,
};
use toml::Spanned;

pub(super) type Name = Spanned<String>;
pub(super) type Maybe<T> = Option<Spanned<T>>;

talkaround_config::toml_tables! {
    FleetFile {
        #[serde(rename = "version")] _version: u32,
        organization: Maybe<String>,
        domain: Maybe<String>,
        min_alias_length: u8,
        statuses: Option<Vec<Spanned<String>>>,
        network: NetworkTable,
        wifi: WifiTable,
        timers: BTreeMap<Name, Spanned<toml::Value>>,
        audit: AuditTable,
        areas: BTreeMap<Name, AreaTable>,
        defaults: UserTable,
        groups: BTreeMap<Name, GroupTable>,
        users: BTreeMap<Name, UserTable>,
    }
    NetworkTable {
        address: Maybe<Ipv4Addr>,
        address6: Maybe<Ipv6Addr>,
        port: Maybe<i64>,
        ttl: Maybe<i64>,
        dscp: Maybe<i64>,
        hop_limit: Maybe<i64>,
        channel_kbit_s: Maybe<i64>,
        packet_ms: Maybe<i64>,
        peers: Vec<Spanned<String>>,
    }
    WifiTable { frequency_mhz: Maybe<i64>, country: Maybe<String>, multicast_kbit_s: Maybe<i64> }
    AuditTable { record_speech: bool, max_megabytes: Maybe<i64> }
    AreaTable { centre: Maybe<Vec<f64>>, radius_m: Maybe<i64>, corners: Vec<Spanned<Vec<f64>>> }
    GroupTable {
        alias: Maybe<String>,
        priority: Maybe<i64>,
        queueing: Option<bool>,
        queue_depth: Maybe<i64>,
        talk_limit: Maybe<ConfigDuration>,
        hang_time: Maybe<ConfigDuration>,
        second_talker: SecondTalker,
        emergency_timeout: Maybe<ConfigDuration>,
        imminent_peril_timeout: Maybe<ConfigDuration>,
        owners: Vec<Name>,
        acknowledge: AcknowledgeTable,
    }
    AcknowledgeTable {
        minimum: Maybe<i64>,
        minimum_by: AckBy,
        required: Vec<Name>,
        required_by: AckBy,
        area: Option<Name>,
        area_by: AckBy,
        timeout: Maybe<ConfigDuration>,
        on_timeout: OnTimeout,
        answer: AnswerMode,
        recheck: Vec<Recheck>,
        long_burst: Maybe<ConfigDuration>,
    }
    UserTable {
        alias: Maybe<String>,
        priority: Maybe<i64>,
        groups: Option<Vec<Name>>,
        affiliated: Option<Vec<Name>>,
        organization: Maybe<String>,
        participant_type: Maybe<String>,
        rights: Vec<Right>,
        without: Vec<Right>,
        may_call: Option<Vec<Name>>,
        answer: Option<AnswerMode>,
        pin: Maybe<String>,
        pin_attempts: Maybe<i64>,
        relay: Option<bool>,
        handsets: Maybe<i64>,
        public_key: Maybe<String>,
        raised_priority: Maybe<RaisedTable>,
        emergency: EmergencyTable,
        location: LocationTable,
    }
    RaisedTable { priority: Maybe<i64>, area: Option<Name>, hours: Maybe<String> }
    EmergencyTable {
        group: Option<Name>,
        alert_group: Option<Name>,
        alert_user: Option<Name>,
        nearby_m: Maybe<i64>,
        alert_dispatchers: Option<bool>,
        widen_to: Option<WidenTo>,
        alert_with_call: Option<bool>,
        alert_styles: Option<Vec<AlertStyle>>,
    }
    LocationTable {
        visible_to: Option<Visibility>,
        triggers: Option<TriggersTable>,
        in_emergency: Option<TriggersTable>,
        in_areas: Option<BTreeMap<Name, TriggersTable>>,
    }
    TriggersTable { on: Vec<Trigger>, distance_m: Maybe<i64>, interval: Maybe<ConfigDuration> }
}
