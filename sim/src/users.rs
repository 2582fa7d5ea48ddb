//! People who press buttons and walk about at random.

use std::time::Duration;

use rand::RngExt;
use talkaround_protocol::Time;
use talkaround_protocol::api::Command;

use crate::World;

/// Users who each press after a random pause, and hold the button for a random time whatever the
/// answer.
#[derive(Clone, Debug)]
pub(crate) struct Talkers {
    mean_pause: Duration,
    mean_hold: Duration,
    /// When each user acts next, who it is, and whether they will press.
    next: Vec<(Time, usize, bool)>,
}

fn about(mean: Duration, world: &mut World) -> Duration {
    mean.mul_f64(-(1.0 - world.rng().random::<f64>()).ln())
}

impl Talkers {
    pub(crate) fn new(
        world: &mut World,
        who: impl IntoIterator<Item = usize>,
        mean_pause: Duration,
        mean_hold: Duration,
    ) -> Talkers {
        let next = who
            .into_iter()
            .map(|who| (world.now() + about(mean_pause, world), who, true))
            .collect();
        Talkers { mean_pause, mean_hold, next }
    }

    pub(crate) fn next_at(&self) -> Time {
        self.next.iter().map(|(at, ..)| *at).min().unwrap_or(Time::NEVER)
    }

    pub(crate) fn act(&mut self, world: &mut World) {
        for (at, who, press) in &mut self.next {
            if *at <= world.now() {
                _ = world.command(*who, if *press { Command::PRESS } else { Command::Release });
                let wait = if *press {
                    self.mean_hold.mul_f64(world.rng().random_range(0.5..1.5))
                } else {
                    about(self.mean_pause, world)
                };
                *at = world.now() + wait + Duration::from_millis(1);
                *press = !*press;
            }
        }
    }
}

/// How often those who walk are moved.
pub(crate) const STEP: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub(crate) enum Route {
    /// The user walks to each point in turn, and then stands.
    Points(Vec<[f64; 2]>),
    /// The user walks to one random point after another, within this many metres east and north.
    Roam([f64; 2]),
}

#[derive(Clone, Debug)]
pub(crate) struct Walker {
    pub who: usize,
    pub speed_m_s: f64,
    pub route: Route,
    pub goal: Option<[f64; 2]>,
}

pub(crate) fn somewhere(area: [f64; 2], world: &mut World) -> [f64; 2] {
    area.map(|metres| metres * world.rng().random::<f64>())
}

/// Moves each walker by one step.
pub(crate) fn walk(walkers: &mut [Walker], world: &mut World) {
    let mut moves = Vec::new();
    for walker in walkers {
        walker.goal = walker.goal.or_else(|| match &mut walker.route {
            Route::Points(points) => (!points.is_empty()).then(|| points.remove(0)),
            Route::Roam(area) => Some(somewhere(*area, world)),
        });
        let Some([east, north]) = walker.goal else { continue };
        let [x, y] = world.node(walker.who).position;
        let share = (walker.speed_m_s * STEP.as_secs_f64() / (east - x).hypot(north - y)).min(1.0);
        if share >= 1.0 {
            walker.goal = None;
        }
        moves.push((walker.who, [x + (east - x) * share, y + (north - y) * share]));
    }
    if !moves.is_empty() {
        world.place(moves);
    }
}
