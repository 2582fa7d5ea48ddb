//! The shape of a scenario file. `docs/simulator.md` says what each key means.

use std::collections::BTreeMap;

use serde::Deserialize;
use talkaround_config::ConfigDuration;
use talkaround_device::{Port, Purpose};
use talkaround_protocol::Tone;
use toml::Spanned;

pub(super) type Name = Spanned<String>;
pub(super) type Number = Option<Spanned<f64>>;

talkaround_config::toml_tables! {
    ScenarioFile {
        #[serde(rename = "version")] _version: u32,
        name: Option<String>,
        seed: Option<u64>,
        duration: Option<Spanned<ConfigDuration>>,
        fleet: Option<Spanned<String>>,
        fleet_file: Option<Spanned<String>>,
        ears: Option<Vec<Name>>,
        radio: RadioTable,
        crowd: Option<Spanned<CrowdTable>>,
        handsets: BTreeMap<Name, HandsetTable>,
        random_talk: Option<RandomTable>,
        at: Vec<Spanned<StepTable>>,
        expect: Vec<Spanned<ExpectTable>>,
    }
    RadioTable {
        range_m: Number,
        shadowing_db: Number,
        fading_db: Number,
        links: Option<Vec<Name>>,
        loss: Number,
        faded: Number,
        fade: Option<ConfigDuration>,
        delay: Option<ConfigDuration>,
        jitter: Option<ConfigDuration>,
        reorder: Option<bool>,
        duplication: Number,
        power_save: Option<Spanned<Vec<ConfigDuration>>>,
        kbit_s: Option<Spanned<u32>>,
        model: Option<Name>,
        multicast: Option<Spanned<bool>>,
    }
    CrowdTable { count: usize, groups: Option<usize>, area_m: Option<[f64; 2]>, speed_m_s: Number }
    HandsetTable {
        position: Option<[f64; 2]>,
        route: Vec<[f64; 2]>,
        speed_m_s: Number,
        off: bool,
        screen: Option<bool>,
        profiles: Vec<Name>,
        clock: Option<Name>,
        drift_ppm: Number,
        speech: Option<Name>,
    }
    RandomTable { who: Option<Vec<Name>>, pause: Option<ConfigDuration>, hold: Option<ConfigDuration> }
    StepTable {
        time: ConfigDuration,
        who: Option<Name>,
        talk: Option<ConfigDuration>,
        send: Option<Spanned<toml::Value>>,
        button: Option<Purpose>,
        hold: Option<ConfigDuration>,
        phone: Option<Phone>,
        kill: Option<Port>,
        mend: Option<Port>,
        power: Option<Power>,
        clock: Option<Name>,
        move_to: Option<[f64; 2]>,
        partition: Option<Vec<Vec<Name>>>,
        radio: Option<RadioTable>,
        revoke: Option<Name>,
        issue: Option<Name>,
    }
    ExpectTable {
        who: Option<Name>,
        event: Option<toml::Table>,
        tone: Option<Tone>,
        after: ConfigDuration,
        before: Option<ConfigDuration>,
        never: bool,
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Power {
    On,
    Crash,
    Restart,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Phone {
    Attach,
    Detach,
    Lose,
}
