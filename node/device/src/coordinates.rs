//! Positions as people write them: degrees, degrees with minutes, `geo:` links, UTM and MGRS.

use geoconvert::{LatLon, Mgrs, UtmUps};
use talkaround_protocol::api::Location;
use talkaround_protocol::geo::Point;

const HOW: &str = "write degrees (47.37,8.54), degrees with minutes (47°22.2'N 8°32.4'E), UTM (32T 0465270 5246384) or MGRS (32T MT 65270 46384)";
const BAND_OR_SOUTH: &str = "that S could be the band or the south; write N for a place in the north, or the band's letter for one in the south";
const BANDS: &[u8] = b"CDEFGHJKLMNPQRSTUVWX";
const COLUMNS: [&[u8]; 3] = [b"ABCDEFGH", b"JKLMNPQR", b"STUVWXYZ"];
const ROWS: &[u8] = b"ABCDEFGHJKLMNPQRSTUV";
const SQUARE_M: usize = 100_000;

/// A position as a grid reference to the metre, with the spaces that it is read out with. The polar
/// caps have none. The letters are chosen here, because geoconvert panics at the edges of bands.
pub(crate) fn to_mgrs(location: Location) -> Option<String> {
    if !(-80.0..84.0).contains(&location.lat) {
        return None;
    }
    let utm = LatLon::create(location.lat, wrapped(location.lon)).ok()?.to_utmups();
    let zone = usize::try_from(utm.zone()).ok()?;
    let [east, north] = [utm.easting(), utm.northing()].map(|metres| (metres + 1e-6) as usize);
    let band = BANDS[(((location.lat + 80.0) / 8.0) as usize).min(BANDS.len() - 1)];
    let column = *COLUMNS[zone.checked_sub(1)? % 3].get((east / SQUARE_M).checked_sub(1)?)?;
    let row = ROWS[(north / SQUARE_M + if zone % 2 == 0 { 5 } else { 0 }) % ROWS.len()];
    let [band, column, row] = [band, column, row].map(char::from);
    Some(format!("{zone}{band} {column}{row} {:05} {:05}", east % SQUARE_M, north % SQUARE_M))
}

fn wrapped(lon: f64) -> f64 {
    if lon >= 180.0 { lon - 360.0 } else { lon }
}

/// Reads a position, and returns its latitude and longitude in degrees.
pub fn parse_position(text: &str) -> Result<[f64; 2], &'static str> {
    let plain = |c: char| match c {
        '\u{2212}' | '\u{2013}' => '-',
        '˚' => '°',
        _ if c.is_whitespace() => ' ',
        _ => c,
    };
    let text = text.chars().map(plain).collect::<String>().replace("%2C", ",");
    let text = text.trim_matches(|c: char| " ()\u{feff}\u{200e}\u{200f}".contains(c));
    let text = text.trim_start_matches("UTM ").trim_start_matches("MGRS ");
    let readers =
        [from_link, from_decimals, from_mgrs, from_utm, from_minutes, from_signed_minutes];
    let degrees = readers.into_iter().find_map(|read| read(text));
    let is_in_doubt = from_utm(&text.to_ascii_uppercase().replacen('S', "N", 1)).is_some();
    let advice = if is_in_doubt { BAND_OR_SOUTH } else { HOW };
    degrees.filter(|[lat, lon]| Point::new(*lat, *lon).is_some()).ok_or(advice)
}

/// Reads a link of RFC 5870, which may have an altitude and parameters. Android puts the place into a
/// query instead, and 0,0 before it.
fn from_link(text: &str) -> Option<[f64; 2]> {
    let link = text.to_ascii_lowercase();
    let link =
        link.strip_prefix("geo:").filter(|it| !it.contains("crs=") || it.contains("crs=wgs84"))?;
    let place =
        link.split_once("q=").filter(|_| link.starts_with("0,0?")).map_or(link, |(_, query)| query);
    let mut numbers =
        place.split([';', '?', '(', '&']).next()?.split(',').map(|it| it.trim().parse().ok());
    Some([numbers.next()??, numbers.next()??]).filter(|degrees| *degrees != [0.0; 2])
}

/// Reads a zone with its band's letter, an easting and a northing. Some programs write N or S for the
/// hemisphere instead. N is in the north either way. S is taken only if just one reading of it fits.
fn from_utm(text: &str) -> Option<[f64; 2]> {
    let text = text.to_ascii_uppercase().replace(',', " ");
    let (zone, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let (band, rest) = rest.trim_start().split_at_checked(1)?;
    let band = BANDS.iter().position(|letter| band.as_bytes() == [*letter])?;
    let words = rest
        .split_whitespace()
        .map(|word| word.trim_matches(['M', 'E', 'N']))
        .filter(|it| !it.is_empty());
    if rest.trim_start().starts_with('N') {
        return None;
    }
    let [east, north]: [f64; 2] =
        words.map(|word| word.parse().ok()).collect::<Option<Vec<_>>>()?.try_into().ok()?;
    let zone = zone.parse().ok().filter(|zone| (1..=60).contains(zone))?;
    if !(100_000.0..=900_000.0).contains(&east) || !(0.0..=10_000_000.0).contains(&north) {
        return None;
    }
    let read =
        |is_north| UtmUps::create(zone, is_north, east, north).ok().map(|utm| utm.to_latlon());
    let south_edge = band as f64 * 8.0 - 80.0;
    let span = south_edge - 0.5..south_edge + if BANDS[band] == b'X' { 12.5 } else { 8.5 };
    let in_band = read(south_edge >= 0.0).filter(|point| span.contains(&point.latitude()));
    let point = match BANDS[band] {
        b'N' => read(true),
        b'S' => read(false).filter(|_| in_band.is_none()),
        _ => in_band,
    }?;
    Some([point.latitude(), point.longitude()])
}

/// Reads two angles that have a degree sign each, and a minus sign in place of a letter.
fn from_signed_minutes(text: &str) -> Option<[f64; 2]> {
    let [first, second] =
        text.match_indices(['°', 'º']).map(|(at, _)| at).collect::<Vec<_>>().try_into().ok()?;
    let before = text[..second]
        .trim_end()
        .trim_end_matches(|c: char| c.is_ascii_digit() || "+-.,".contains(c));
    let signed = |text: &str| match text.trim().strip_prefix('-') {
        Some(rest) => angle(rest).map(|degrees| -degrees),
        None => angle(text),
    };
    let is_parted = before.len() > first
        && (before.ends_with([' ', ';']) || text[before.len()..].starts_with(','));
    Some([
        signed(before).filter(|_| is_parted)?,
        signed(text[before.len()..].trim_start_matches(','))?,
    ])
}

fn from_decimals(text: &str) -> Option<[f64; 2]> {
    // Without a comma, only points show that "47 22" is not one latitude with its minutes.
    let spaced =
        text.trim().split_once(' ').filter(|(lat, lon)| lat.contains('.') && lon.contains('.'));
    let (lat, lon) = text.split_once(';').or(text.split_once(',')).or(spaced)?;
    let number = |word: &str| word.trim().replace(',', ".").parse().ok();
    // Only a semicolon shows that the commas are decimal ones.
    let is_clear = text.contains(';') || !lon.contains(',');
    Some([number(lat)?, number(lon)?]).filter(|_| is_clear)
}

fn from_mgrs(text: &str) -> Option<[f64; 2]> {
    let compact: String = text.split_whitespace().collect::<String>().to_ascii_uppercase();
    let after_zone = compact.trim_start_matches(|c: char| c.is_ascii_digit());
    let digits = after_zone.trim_start_matches(|c: char| c.is_ascii_uppercase());
    let has_shape = (1..=2).contains(&(compact.len() - after_zone.len()))
        && after_zone.len() - digits.len() == 3
        && [4, 6, 8, 10].contains(&digits.len())
        && digits.bytes().all(|digit| digit.is_ascii_digit());
    // A space in the wrong place means that a digit was lost from one half.
    let halves: Vec<_> = text
        .split_whitespace()
        .rev()
        .take_while(|word| word.bytes().all(|c| c.is_ascii_digit()))
        .collect();
    if !has_shape || matches!(halves[..], [north, east] if north.len() != east.len()) {
        return None;
    }
    let point = Mgrs::parse_str(&compact).ok()?.to_latlon();
    Some([point.latitude(), point.longitude()])
}

/// Reads two angles, each with its hemisphere's letter before or after it.
fn from_minutes(text: &str) -> Option<[f64; 2]> {
    let text = text.trim().to_ascii_uppercase();
    let is_hemisphere = |c: char| "NSEW".contains(c);
    let letters: Vec<char> = text.chars().filter(|c| is_hemisphere(*c)).collect();
    let [first, second] = <[char; 2]>::try_from(letters).ok()?;
    let [before, between, after] =
        <[&str; 3]>::try_from(text.split(is_hemisphere).collect::<Vec<_>>()).ok()?;
    let angles = match (before, after) {
        ("", _) => [angle(between)?, angle(after)?],
        (_, "") => [angle(before)?, angle(between)?],
        _ => return None,
    };
    let signed = |letter, angle: f64| if "SW".contains(letter) { -angle } else { angle };
    let both = [signed(first, angles[0]), signed(second, angles[1])];
    match [first, second].map(|letter| "NS".contains(letter)) {
        [true, false] => Some(both),
        [false, true] => Some([both[1], both[0]]),
        _ => None,
    }
}

/// Reads degrees, perhaps with minutes and seconds. Only the last may have a fraction.
fn angle(text: &str) -> Option<f64> {
    let is_mark = |c: char| c.is_whitespace() || "°º'′’\"″”:".contains(c);
    let words: Vec<_> = text
        .trim()
        .trim_matches([',', ';'])
        .split(is_mark)
        .filter(|word| !word.is_empty())
        .collect();
    let mut degrees = 0.0;
    for (index, word) in words.iter().enumerate() {
        let number: f64 = word.replace(',', ".").parse().ok()?;
        let is_whole = word.bytes().all(|digit| digit.is_ascii_digit());
        if index > 2
            || number < 0.0
            || index > 0 && number >= 60.0
            || index + 1 < words.len() && !is_whole
        {
            return None;
        }
        degrees += number / 60f64.powi(index as i32);
    }
    (!words.is_empty()).then_some(degrees)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at([lat, lon]: [f64; 2]) -> Location {
        Location { lat, lon, age_s: 0, altitude_m: None, accuracy_m: None, restricted: false }
    }

    #[test]
    fn each_way_of_writing_gives_the_same_place() {
        for text in [
            "-33.85,151.2",
            "-33.85 151.2",
            "33°51'S 151°12'E",
            "S 33 51.0, E 151 12,0",
            "151°12′00″E, 33°51′00″s",
            "33.85S 151.2E",
            "-33.85\t151.2",
            "-33,85;\u{a0}151,2",
            "-33,85° 151,2˚",
            "-33.85°,151.2°",
            "geo:-33.85%2C151.2",
            "geo:-33.85,151.2,12;u=35",
            "geo:0,0?q=-33.85,151.2(Bridge)",
            "(\u{2212}33.85°, 151.2°)",
            "-33° 51.000', 151° 12.000'",
            "-33°51'00\" 151°12'",
        ] {
            let [lat, lon] = parse_position(text).unwrap();
            assert!((lat + 33.85).abs() < 1e-9 && (lon - 151.2).abs() < 1e-9, "{text}");
        }
    }

    #[test]
    fn what_could_mean_two_things_is_refused() {
        for text in [
            "47 22",
            "47,37,8,54",
            "47°61'N 8°E",
            "47N 8N",
            "47.5 30N 8E",
            "-47S 8E",
            "91,0",
            "32T MT 652 46384",
            "32T MT",
            "99T MT 6527 4638",
            "nan,nan",
            "32U 0465270 5046384",
            "34S 0465270 4000000",
            "32T 465270",
            "47°22.2°",
            "47°22'8°32'",
            "geo:0,0?q=Keswick",
            "geo:0,0?z=5",
            "47,37,8",
            "32N N500000 E465270",
            "",
        ] {
            assert!(parse_position(text).is_err(), "{text}");
        }
    }

    #[test]
    fn utm_is_read_with_its_band_or_its_hemisphere() {
        for (text, place) in [
            ("32T 0465270 5246384", [47.37, 8.54]),
            ("32 N 465270mE, 5246384mN", [47.37, 8.54]),
            ("UTM 32T E465270 N5246384", [47.37, 8.54]),
            ("56H 334900 6252289", [-33.8568, 151.2153]),
            ("56s 334900 m E 6252289 m N", [-33.8568, 151.2153]),
        ] {
            let [read, place] = [parse_position(text).unwrap(), place]
                .map(|[lat, lon]| Point::new(lat, lon).unwrap());
            assert!(read.distance_m(place) < 3.0, "{text}");
        }
    }

    #[test]
    fn no_letters_of_a_grid_reference_cause_a_panic() {
        let letters = || 'A'..='Z';
        let squares = letters().flat_map(|band| {
            letters()
                .flat_map(move |column| letters().map(move |row| format!("{band}{column}{row}")))
        });
        let read = |square: String| {
            [0, 1, 31, 60, 61]
                .into_iter()
                .filter(move |zone| parse_position(&format!("{zone}{square}9999")).is_ok())
        };
        assert!((3000..6000).contains(&squares.flat_map(read).count()));
    }

    #[test]
    fn a_grid_reference_leads_back_to_its_place_all_over_the_earth() {
        assert_eq!(to_mgrs(at([0.0, 3.0])).unwrap(), "31N EA 00000 00000");
        for lat in (-160..168).map(|half| f64::from(half) / 2.0) {
            for lon in (-180..=180).step_by(3).map(f64::from) {
                let text = to_mgrs(at([lat, lon])).unwrap();
                let [there, back] = [[lat, lon], parse_position(&text.to_lowercase()).unwrap()]
                    .map(|[lat, lon]| Point::new(lat, lon).unwrap());
                assert!(there.distance_m(back) < 2.0, "{text}");
            }
        }
    }
}
