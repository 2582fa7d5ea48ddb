//! Percentiles.

use serde::Serialize;

/// Samples, of which an infinite one stands for something that never happened.
#[derive(Clone, Debug, Default)]
pub struct Distribution(Vec<f64>);

impl Distribution {
    /// The distribution of those samples that are known and finite.
    pub(crate) fn of_finite(samples: impl IntoIterator<Item = f64>) -> Distribution {
        samples.into_iter().filter(|sample| sample.is_finite()).collect()
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A percentile by nearest rank. It is not a number if there are no samples.
    pub fn percentile(&self, percent: f64) -> f64 {
        let rank = (self.0.len() as f64 * percent / 100.0).ceil() as usize;
        self.0.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
    }

    /// The samples, from the least to the greatest.
    pub fn sorted(&self) -> &[f64] {
        &self.0
    }
}

impl FromIterator<f64> for Distribution {
    fn from_iter<I: IntoIterator<Item = f64>>(samples: I) -> Distribution {
        let mut samples: Vec<f64> = samples.into_iter().collect();
        samples.sort_by(f64::total_cmp);
        Distribution(samples)
    }
}

impl Serialize for Distribution {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let at = |percent| (self.percentile(percent) * 1000.0).round() / 1000.0;
        serde_json::json!({ "count": self.0.len(), "median": at(50.0), "p95": at(95.0), "max": at(100.0) }).serialize(serializer)
    }
}
