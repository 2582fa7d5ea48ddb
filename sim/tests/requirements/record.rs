//! The incident page and the other exports tell what happened, from real sealed logs.

use talkaround_protocol::DeviceId;
use talkaround_protocol::api::audit::{Fact, Place};
use talkaround_protocol::api::{Event, TimeSource, UNKNOWN_AGE_S};
use talkaround_reports::audit::{
    Aliases, Certainty, Format, Incident, Item, Selection, Timeline, What, write_events, write_gpx,
    write_page,
};
use talkaround_sim::swarm::record::{keep_logs, logs_of};
use talkaround_sim::{EPOCH_S, World, ms, secs};

use crate::team::{MAYDAY, Team};

const HOUR_MS: i64 = 3_600_000;

fn cold(extra: &str) -> Team {
    let mut team = Team::cold(extra);
    team.clocks_jump = false;
    keep_logs(&mut team.world, true);
    team
}

fn audited(extra: &str) -> Team {
    cold(extra).met()
}

fn true_ms(team: &Team) -> i64 {
    EPOCH_S * 1000 + (team.world.now().as_micros() / 1000) as i64
}

fn set_clock_off(team: &mut Team, who: &str, by_ms: i64) {
    team.world.set_clock(team.index(who), (true_ms(team) + by_ms) / 1000);
}

/// Adds an entry to a handset's log at the present time.
fn log(team: &mut Team, who: &str, fact: Fact) {
    let (now, who) = (team.world.now(), team.index(who));
    let audited = &mut team.world.node_mut(who).audited;
    let mut new = audited.last().unwrap().clone();
    (new.at, new.entry.at_ms, new.entry.fact) = (now, (now - new.started).as_millis() as u64, fact);
    audited.push(new);
}

struct Exports {
    items: Vec<Item>,
    page: String,
    json: String,
    gpx: String,
    recordings: Vec<String>,
    sound_octets: Vec<usize>,
}

fn written(write: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) -> String {
    let mut out = Vec::new();
    write(&mut out).unwrap();
    String::from_utf8(out).unwrap()
}

/// The exports of the logs of these handsets, or with no names of all.
fn export_with(team: &Team, names: &[&str], selection: &Selection) -> Exports {
    let is_given = |who: &usize| names.is_empty() || names.contains(&&*team.world.node(*who).name);
    let logs = logs_of(&team.world, (0..team.world.size()).filter(is_given));
    let timeline = Timeline::merge(&logs);
    let incident = Incident::of(&timeline, selection, Aliases::default()).unwrap();
    let sounds = incident.items.iter().filter_map(|item| incident.sound_of(item).unwrap());
    Exports {
        page: written(|out| write_page(&incident, out, || ())),
        json: written(|out| write_events(&timeline, selection, Format::Json, out)),
        gpx: written(|out| write_gpx(&incident, out)),
        recordings: incident.recordings().map(|it| it.file_stem()).collect(),
        sound_octets: sounds.map(|(_, ogg)| ogg.len()).collect(),
        items: incident.items.clone(),
    }
}

fn export(team: &Team, names: &[&str]) -> Exports {
    export_with(team, names, &Selection::default())
}

impl Exports {
    /// The text of each row of this class, without its time, with bars between the cells.
    fn rows(&self, class: &str) -> Vec<String> {
        let text = |cell: &str| -> String {
            cell.split('<').map(|part| part.split_once('>').map_or(part, |it| it.1)).collect()
        };
        let cells = |row: &str| {
            let cells = row.split("</tr>").next().unwrap().split("<td>").skip(2).map(text);
            cells.filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join(" | ")
        };
        self.page.split(&format!("<tr class=\"item {class}")).skip(1).map(cells).collect()
    }

    fn bursts(&self) -> Vec<&Item> {
        self.items.iter().filter(|item| matches!(item.what, What::Speech(_))).collect()
    }
}

#[test]
fn earlier_rows_keep_the_alias_of_their_time() {
    let mut team = audited("");
    team.say("ann", "press group=ops", secs(1));
    team.act("ann", "text text=before group=ops");
    let renamed = "organization = 'Ridge Fire'\ndomain = 'ridge.example'\n\
        defaults.groups = ['ops', 'aux']\ngroups = { ops = {}, aux = {} }\n\
        users = { ann.alias = 'Medic', bob = {}, cat = {}, chief = {}, desk = {} }";
    let source = talkaround_config::Source { name: "fleet".into(), text: renamed.into() };
    team.world.issue(&talkaround_provisioning::Fleet::parse(&source).unwrap(), 0).unwrap();
    team.wait(secs(10));
    team.say("ann", "press group=ops", secs(1));
    team.act("ann", "text text=after group=ops");
    for logs in [&["ann"], &["bob"]] {
        let exports = export(&team, logs);
        for rows in [exports.rows("speech"), exports.rows("text")] {
            assert!(
                rows[0].starts_with("Engine 1 |") && rows[1].starts_with("Medic |"),
                "{rows:?}"
            );
        }
    }
}

#[test]
fn a_power_cut_ends_a_burst_and_a_partial_listener_is_told_apart() {
    let mut team = audited("");
    team.talk("ann", "press group=ops");
    team.wait(ms(700));
    team.crash("bob");
    team.cut_off(&["cat"]);
    team.wait(secs(4));
    team.crash("ann");
    team.wait(secs(20));
    team.restart("ann");
    team.wait(secs(5));
    team.say("ann", "press group=ops", secs(1));
    team.restart("bob");
    team.cut_off(&[]);
    team.wait(secs(5));
    let exports = export(&team, &[]);
    let [cut, later] = exports.bursts()[..] else { panic!("{:?}", exports.rows("speech")) };
    let heard = |item: &Item| -> Vec<_> {
        let seconds = |ms: i64| (ms + 500) / 1000;
        item.reached.iter().map(|it| (it.user.clone(), it.part_ms.map(seconds))).collect()
    };
    let named = |all: &[(&str, Option<i64>)]| -> Vec<_> {
        all.iter().map(|(user, part)| (user.to_string(), *part)).collect()
    };
    let whole = [("chief", None), ("desk", None)];
    assert_eq!(heard(cut), named(&[("bob", Some(1)), ("cat", Some(1)), whole[0], whole[1]]));
    assert_eq!(heard(later), named(&whole));
    let row = &exports.rows("speech")[0];
    assert!(row.contains("the talker's log ends in it") && row.contains(" s, then the log ends)"));
}

#[test]
fn each_press_has_its_own_answer_and_a_late_cancellation_finds_its_alert_with_or_without_ids() {
    let mut team = audited("");
    team.act("ann", "alert");
    team.act("bob", "answer-alert user=ann");
    team.wait(secs(5));
    team.cut_off(&["cat"]);
    team.act("ann", "alert");
    team.act("bob", "answer-alert user=ann");
    team.wait(secs(5));
    team.act("ann", "cancel-alert");
    team.wait(secs(5));
    team.act("ann", "alert");
    team.wait(secs(5));
    team.cut_off(&[]);
    team.within(secs(20), "cat", "alert-cancelled");
    for has_ids in [true, false] {
        let exports = export(&team, &[]);
        let alerts = exports.items.iter().filter(|it| matches!(it.what, What::Alert { .. }));
        let raised: Vec<_> = alerts.map(|it| it.at).collect();
        let press = |at| raised.iter().position(|it| *it == at).unwrap();
        let acts = exports.items.iter().filter_map(|item| match &item.what {
            What::Answered(alert) => Some(("answer", press(alert.raised), item.reached.len())),
            What::Cancelled(alert) => Some(("cancel", press(alert.raised), item.reached.len())),
            _ => None,
        });
        assert_eq!(raised.len(), 3, "{has_ids}");
        assert_eq!(Vec::from_iter(acts), [("answer", 0, 1), ("answer", 1, 1), ("cancel", 1, 4)]);
        for who in 0..team.world.size() {
            for audited in &mut team.world.node_mut(who).audited {
                let Fact::Event { json, .. } = &mut audited.entry.fact else { continue };
                *json = json.replace("\"id\":", "\"unknown\":");
            }
        }
    }
}

#[test]
fn a_private_emergencys_alert_names_its_reader_and_its_widening_has_a_row() {
    let mut team = audited("");
    team.act("ann", "call user=bob emergency=true");
    team.within(secs(120), "ann", "alert-widened");
    let rows = export(&team, &[]).rows("alert");
    assert!(rows[0].starts_with("Engine 1 | Engine 2 | Emergency alert"), "{rows:?}");
    assert!(rows[1].contains("Widened the alert of Engine 1, raised at 00:00:05"), "{rows:?}");
    assert!(export(&team, &["bob"]).rows("alert")[0].contains("Not in these logs"));
}

#[test]
fn a_slow_clock_has_one_vote_and_is_corrected_and_marked_when_it_restarts_alone() {
    let mut team = cold("");
    set_clock_off(&mut team, "ann", -3 * HOUR_MS);
    let mut team = team.met();
    for _ in 0..3 {
        team.restart("ann");
        team.wait(secs(3));
    }
    let together = true_ms(&team);
    team.say("ann", "press group=ops", secs(1));
    team.cut_off(&["ann"]);
    team.crash("ann");
    team.wait(secs(100));
    team.restart("ann");
    let alone = true_ms(&team);
    team.say("ann", "press group=ops", secs(2));
    let exports = export(&team, &["ann", "bob", "cat"]);
    let truth = [(together, Certainty::Agreed), (alone, Certainty::Unconfirmed)];
    assert_eq!(exports.bursts().len(), 2);
    for (item, (unix_ms, certainty)) in exports.bursts().iter().zip(truth) {
        assert!(
            (item.at.unix_ms - unix_ms).abs() < 2500 && item.at.certainty == certainty,
            "{item:?}"
        );
    }
    assert!(exports.page.contains("Times with a question mark may be wrong"));
}

#[test]
fn gps_outvotes_every_clock_and_a_battery_breaks_a_tie() {
    for (source, logs, certainty) in [
        (TimeSource::Gps, &[][..], Certainty::Gps),
        (TimeSource::Battery, &["ann", "bob"], Certainty::Unconfirmed),
    ] {
        let mut team = cold("");
        for who in ["bob", "cat", "chief", "desk"] {
            set_clock_off(&mut team, who, HOUR_MS);
        }
        let mut team = team.met();
        let now = true_ms(&team);
        log(&mut team, "ann", Fact::SureClock { unix_ms: now as u64, source });
        team.say("bob", "press group=ops", secs(1));
        let at = export(&team, logs).bursts()[0].at;
        assert!((at.unix_ms - now).abs() < 1500 && at.certainty == certainty, "{at:?}");
    }
}

#[test]
fn two_handsets_of_one_user_are_one_listener_and_do_not_double_the_sound() {
    let [one, two] = ["", "users.bob.handsets = 2"].map(|extra| {
        let mut team = audited(extra);
        team.give_speech("ann");
        team.say("ann", "press group=ops", secs(3));
        let bobs = (0..team.world.size()).map(|who| &*team.world.node(who).name);
        export(&team, &bobs.filter(|name| name.starts_with("bob")).collect::<Vec<_>>())
    });
    assert_eq!((two.recordings.len(), two.bursts()[0].reached.len()), (2, 1));
    assert!(two.sound_octets[0] < one.sound_octets[0] * 5 / 4, "{:?}", two.sound_octets);
}

#[test]
fn denied_presses_rejected_calls_and_losses_of_contact_have_rows() {
    let mut team = audited("groups.ops.queueing = false\nusers.cat.answer = 'manual'");
    team.talk("ann", "press group=ops");
    team.act("bob", "press group=ops");
    team.act("bob", "release");
    team.act("ann", "release");
    team.act("ann", "call user=cat mode=manual");
    team.act("cat", "reject");
    team.cut_off(&["ann", "bob"]);
    team.wait(secs(40));
    team.cut_off(&[]);
    team.wait(secs(20));
    let exports = export(&team, &[]);
    assert_eq!(
        exports.rows("attempt"),
        [
            "Engine 2 | Operations | Press denied, because someone else was talking",
            "Engine 1 | Engine 3, in private | Private call rejected | Engine 3"
        ]
    );
    let mut contact = exports.rows("contact");
    contact.sort();
    assert_eq!(
        contact,
        [
            "Engine 1, Engine 2 | Back in contact with Engine 3, chief, desk",
            "Engine 1, Engine 2 | Out of contact with Engine 3, chief, desk",
            "Engine 3, chief, desk | Back in contact with Engine 1, Engine 2",
            "Engine 3, chief, desk | Out of contact with Engine 1, Engine 2",
        ]
    );
}

#[test]
fn a_crowd_that_comes_and_goes_does_not_fill_the_log() {
    let users: String = (0..40).map(|who| format!("users.u{who} = {{}}\n")).collect();
    let fleet = format!("organization = 'x'\ngroups.g = {{}}\ndefaults.groups = ['g']\n{users}");
    let mut world = World::of_fleet(&fleet, 1).unwrap();
    keep_logs(&mut world, false);
    world.switch_all_on(ms(100));
    let presences = |world: &World, is_back: bool| {
        let is_it = |json: &str| matches!(serde_json::from_str(json), Ok(Event::Presence { in_reach, .. }) if in_reach == is_back);
        let facts = world.node(0).audited.iter().map(|it| &it.entry.fact);
        facts.filter(|fact| matches!(fact, Fact::Event { json, .. } if is_it(json))).count()
    };
    world.run_for(secs(10));
    assert_eq!(presences(&world, true), 0, "a first meeting is no news");
    world.partition(&[&[0]]);
    world.run_for(secs(120));
    world.partition(&[]);
    world.run_for(secs(15));
    assert_eq!([false, true].map(|is_back| presences(&world, is_back)), [39, 39]);
}

#[test]
fn speech_that_was_played_late_is_a_note_on_its_burst() {
    let mut team = audited("");
    team.talk("chief", "press group=aux");
    team.say("ann", "press group=ops", secs(2));
    team.act("chief", "release");
    team.within(secs(10), "chief", "catch-up user=ann");
    let rows = export(&team, &[]).rows("speech");
    assert_eq!(rows.len(), 2, "{rows:?}");
    assert!(rows[1].contains("chief (played late)"), "{rows:?}");
}

fn place(team: &mut Team, at: &str, lat: f64, change: impl FnOnce(&mut Place)) {
    let (user, handset) = ("ann".to_owned(), DeviceId(1));
    let mut place =
        Place { user, handset, lat, lon: 8.0, age_s: 0, restricted: false, follows_gap: false };
    change(&mut place);
    log(team, at, Fact::Place(place));
}

/// The latitudes of each segment of a GPX file.
fn segments(gpx: &str) -> Vec<Vec<f64>> {
    let lat = |point: &str| point.split('"').next().unwrap().parse().unwrap();
    let points = |segment: &str| segment.split("<trkpt lat=\"").skip(1).map(lat).collect();
    gpx.split("<trkseg>").skip(1).map(points).collect()
}

#[test]
fn a_track_is_merged_from_all_logs_and_breaks_only_where_nobody_knew_the_way() {
    let mut team = audited("");
    for (lat, seen_by, lost_by) in [
        (1.0, &["bob", "cat"][..], &[][..]),
        (2.0, &["cat"], &[]),
        (3.0, &["bob", "cat"], &["bob"]),
        (4.0, &["bob", "cat"], &["bob", "cat"]),
        (5.0, &["bob"], &[]),
    ] {
        for at in seen_by {
            place(&mut team, at, lat, |it| it.follows_gap = lost_by.contains(at));
        }
        team.wait(secs(10));
    }
    place(&mut team, "desk", 5.0, |it| it.age_s = UNKNOWN_AGE_S);
    place(&mut team, "desk", 6.0, |it| it.age_s = UNKNOWN_AGE_S);
    place(&mut team, "desk", f64::NAN, |_| ());
    let exports = export(&team, &[]);
    assert_eq!(segments(&exports.gpx), [vec![1.0, 2.0, 3.0], vec![4.0, 5.0], vec![6.0]]);
    assert_eq!(exports.gpx.matches("<time>2030-01-01T00:00:").count(), 5);
    assert_eq!(exports.page.matches("h0").count(), 3, "the map has a line for each");
}

#[test]
fn a_text_of_unknown_age_has_the_time_at_which_it_was_first_seen() {
    let mut team = audited("");
    let json = format!(
        r#"{{"event":"text","id":"1","user":"ann","alias":"A","group":"ops","text":"old","age_s":{UNKNOWN_AGE_S}}}"#
    );
    log(&mut team, "bob", Fact::Event { user: Some("bob".to_owned()), json });
    let exports = export(&team, &[]);
    assert!((exports.items[0].at.unix_ms - true_ms(&team)).abs() < 1500);
    assert!(exports.page.contains("<small>first seen here</small>"));
}

#[test]
fn no_export_has_anything_private_or_of_another_time_if_that_is_left_out() {
    let mut team = audited("users.cat.location.visible-to = 'dispatchers'");
    team.place("cat", [0.0, 111_195.0]);
    team.say("desk", "press group=ops", secs(1));
    team.act("desk", "text text=early group=ops");
    team.wait(secs(3));
    let from_ms = true_ms(&team) - 1500;
    team.act("ann", "call user=bob");
    team.say("ann", "press", secs(1));
    team.act("ann", "hang-up");
    team.act("ann", "text text=secret user=bob");
    team.act("ann", "text text=public group=ops");
    team.say("cat", MAYDAY, secs(1));
    for (lat, restricted) in [(1.0, false), (48.0, true), (3.0, false)] {
        place(&mut team, "desk", lat, |it| it.restricted = restricted);
        team.wait(secs(5));
    }
    let all = export(&team, &[]);
    let some =
        export_with(&team, &[], &Selection { from_ms, no_private: true, ..Selection::default() });
    let whole = |it: &Exports| {
        let without_sound = it.page.split("base64,").map(|part| part.split_once('"').unwrap().1);
        [&without_sound.collect(), &it.json, &it.gpx, &it.recordings.join(" ")]
            .map(String::clone)
            .concat()
    };
    for word in [
        "secret",
        "in private",
        "private-call",
        "_ann_at_",
        "48.0",
        "early",
        "_desk_at_",
        "\"group\":null",
    ] {
        assert!(whole(&all).contains(word), "{word} was never there");
        assert!(!whole(&some).contains(word), "{word} is still there");
    }
    assert!(some.page.contains("public") && some.json.contains("public"));
    assert_eq!((some.sound_octets.len(), segments(&some.gpx)), (1, vec![vec![1.0], vec![3.0]]));
    assert!(some.recordings.iter().any(|name| name.ends_with("_cat_at_bob")));
}
