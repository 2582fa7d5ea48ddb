//! The fleet file's `[wifi]` table.

use talkaround_protocol::profile::Wifi;
use toml::Spanned;

use super::check::{Checked, Checker};

/// The rates of 802.11b, which exist only in the 2.4 GHz band.
const DSSS_RATES_KBIT_S: [i64; 4] = [1000, 2000, 5500, 11_000];
const OFDM_RATES_KBIT_S: [i64; 8] = [6000, 9000, 12_000, 18_000, 24_000, 36_000, 48_000, 54_000];
const LOWEST_5_GHZ_CHANNEL_MHZ: u16 = 5180;

/// The centre of a 20 MHz channel in the 2.4 or 5 GHz band.
fn frequency_of(channel: i64) -> Option<u16> {
    let mhz = match channel {
        1..=13 => 2407 + 5 * channel,
        36..=64 | 100..=144 if channel % 4 == 0 => 5000 + 5 * channel,
        149..=177 if channel % 4 == 1 => 5000 + 5 * channel,
        _ => return None,
    };
    u16::try_from(mhz).ok()
}

impl Checker<'_> {
    pub(super) fn wifi(self) -> Checked<Wifi> {
        let table = &self.file.wifi;
        let mut wifi = Wifi::default();
        if let Some(given) = &table.frequency_mhz {
            wifi.frequency_mhz = self.frequency(given)?;
        }
        if let Some(given) = &table.country {
            wifi.country = Some(self.country(given)?);
        }
        if let Some(given) = &table.multicast_kbit_s {
            wifi.multicast_kbit_s = self.multicast_rate(given, wifi.frequency_mhz)?;
        }
        Ok(wifi)
    }

    fn frequency(self, given: &Spanned<i64>) -> Checked<u16> {
        let number = *given.get_ref();
        if let Some(mhz) = (1..=177).filter_map(frequency_of).find(|mhz| number == i64::from(*mhz))
        {
            return Ok(mhz);
        }
        let advice = match frequency_of(number) {
            Some(mhz) => format!("for channel {number}, write {mhz}"),
            None => "channels 1, 6, 11 and 36 are at 2412, 2437, 2462 and 5180".to_owned(),
        };
        Err(self.mistake(given, format!("no Wi-Fi channel is at {number} MHz")).advise(advice))
    }

    fn country(self, given: &Spanned<String>) -> Checked<String> {
        let code = given.get_ref().trim().to_ascii_uppercase();
        let advice = if code == "UK" {
            "the United Kingdom's code is \"GB\""
        } else if code.len() != 2 || !code.bytes().all(|letter| letter.is_ascii_uppercase()) {
            "write its two letters from ISO 3166, such as \"US\" or \"DE\""
        } else {
            return Ok(code);
        };
        Err(self.mistake(given, "this is not a country's code").advise(advice))
    }

    fn multicast_rate(self, given: &Spanned<i64>, frequency_mhz: u16) -> Checked<u32> {
        let mut rates = OFDM_RATES_KBIT_S.to_vec();
        if frequency_mhz < LOWEST_5_GHZ_CHANNEL_MHZ {
            rates.extend(DSSS_RATES_KBIT_S);
            rates.sort_unstable();
        }
        match u32::try_from(*given.get_ref()) {
            Ok(rate) if rates.contains(given.get_ref()) => Ok(rate),
            _ => {
                let rates: Vec<_> = rates.iter().map(i64::to_string).collect();
                let problem = format!("Wi-Fi at {frequency_mhz} MHz has no rate of {given} kbit/s");
                Err(self.mistake(given, problem).advise(format!("use {}", rates.join(", "))))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use miette::Diagnostic;

    use talkaround_config::Source;

    use super::*;
    use crate::Fleet;

    fn parse(keys: &str) -> Checked<Wifi> {
        let text = format!("organization = 'x'\n[wifi]\n{keys}\n");
        Fleet::parse(&Source { name: "fleet.toml".into(), text }).map(|fleet| fleet.wifi)
    }

    #[test]
    fn the_keys_are_read_and_have_defaults() {
        assert_eq!(parse("").unwrap(), Wifi::default());
        let wifi = parse("frequency-mhz = 5745\ncountry = ' us'\nmulticast-kbit-s = 12000");
        let country = Some("US".to_owned());
        assert_eq!(wifi.unwrap(), Wifi { frequency_mhz: 5745, country, multicast_kbit_s: 12_000 });
    }

    #[test]
    fn each_usual_mistake_gets_its_remedy() {
        for (keys, remedy) in [
            ("frequency-mhz = 11", "for channel 11, write 2462"),
            ("frequency-mhz = 2400", "2412, 2437"),
            ("frequency-mhz = 9223372036854775807", "2412, 2437"),
            ("country = 'uk'", "\"GB\""),
            ("country = 'Germany'", "two letters"),
            ("country = 'é'", "two letters"),
            ("multicast-kbit-s = 6", "use 1000, 2000, 5500, 6000"),
            ("frequency-mhz = 5180\nmulticast-kbit-s = 11000", "use 6000, 9000"),
        ] {
            let help = parse(keys).unwrap_err().help().unwrap().to_string();
            assert!(help.contains(remedy), "{keys}: {help}");
        }
    }
}
