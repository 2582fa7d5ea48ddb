//! The targets of `docs/performance.md`, on fewer trials. All times are virtual.

use talkaround_sim::Air;
use talkaround_sim::bench::floor::Measure::*;
use talkaround_sim::bench::{calls, floor, mesh};

#[test]
fn the_floor_meets_its_targets_with_and_without_loss() {
    let limits = [
        (ColdCall, [40.0, 60.0]),
        (IdleFloor, [30.0, 60.0]),
        (Override, [4.0, 60.0]),
        (HandOver, [2.0, 60.0]),
        (LateSpeech, [25.0, 70.0]),
        (LateDetails, [250.0, 350.0]),
        (Healed, [40.0, 100.0]),
        (TalkerDies, [600.0, 600.0]),
    ];
    for (column, loss) in [0.0, 0.3].into_iter().enumerate() {
        let results = floor::measure(4, loss, 200, &|| ());
        for (measure, limit) in limits {
            let figure = results[&measure].percentile(95.0);
            assert!(figure <= limit[column], "{measure:?} at {loss}: {figure} ms");
        }
        assert_eq!(results[&Deaf].percentile(100.0), 0.0);
        for contention in [&results[&ContentionOfTwo], &results[&ContentionOfFour]] {
            assert!(contention.percentile(99.0) == 0.0 && contention.percentile(100.0) <= 250.0);
        }
    }
}

#[test]
fn alerts_emergency_presses_acknowledgements_and_updates_are_in_time_under_loss() {
    assert!(calls::alert_ms(&Air::lossy(0.3), 25).percentile(99.0) <= 100.0);
    assert!(calls::emergency_press_ms(&Air::lossy(0.3), 50).percentile(99.0) <= 150.0);
    assert!(calls::acknowledged_ms(&Air::lossy(0.1), 50).percentile(95.0) <= 300.0);
    assert!(calls::update_ms(&Air::lossy(0.1), 5).percentile(100.0) <= 5000.0);
}

#[test]
fn presence_stays_under_two_percent_of_the_channel() {
    for size in [4, 16, 48] {
        assert!(calls::presence_percent(size) < 2.0, "{size}");
    }
}

#[test]
fn relays_are_silent_when_not_needed_and_carry_speech_when_they_are() {
    assert!(mesh::all_in_range(16, Some(1000)) <= 1.1);
    let chain = mesh::chain(None, 2);
    assert!(chain.played_percent >= 97.0, "{}", chain.played_percent);
    assert!(chain.grant_ms.percentile(95.0) <= 150.0);
    assert!(chain.mouth_to_ear_ms.percentile(95.0) <= 250.0);
    assert!(mesh::relay_dies_ms(Some(6000), 5) <= 1000.0);
    let walk = mesh::walkers(None, false, 1, 2);
    assert!(walk.reached_percent >= 97.0 && walk.transmissions <= 0.4 * 50.0);
}
