//! The air, and who is in range of whom.

use std::ops::Range;

use talkaround_config::{ConfigDuration, ConfigError};
use toml::Spanned;

use super::Loader;
use crate::scenario::file::{Name, RadioTable};
use crate::world::wifi::Rate;
use crate::{Air, Fades, RadioModel, Topology, Unevenness, World, ms, secs};

const MODELS: [(&str, RadioModel); 2] = [("disc", RadioModel::Disc), ("802.11", RadioModel::Wifi)];

impl Loader<'_> {
    /// Applies a table of radio settings. A setting that it leaves out stays as it was.
    pub(super) fn radio(
        &self,
        table: &RadioTable,
        (air, topology): &(Air, Topology),
        world: &World,
    ) -> Result<(Air, Topology), ConfigError> {
        let span =
            |value: Option<ConfigDuration>, old| value.map_or(old, |span| span.0.min(secs(60)));
        let old_fades = air.fades.unwrap_or(Fades { share: 0.0, mean: ms(60) });
        let fades = Fades {
            share: self.number(&table.faded, 0.0..=0.99)?.unwrap_or(old_fades.share),
            mean: span(table.fade, old_fades.mean).max(ms(1)),
        };
        let power_save = match table.power_save.as_ref().map(|spans| (spans, &spans.get_ref()[..]))
        {
            None => air.power_save,
            Some((_, [])) => None,
            Some((_, [shortest, longest])) if ms(1) <= shortest.0 && shortest.0 <= longest.0 => {
                Some([shortest.0, longest.0])
            }
            Some((at, _)) => {
                return Err(self
                    .mistake(at, "give the shortest and the longest time between clumps")
                    .advise("such as [\"100ms\", \"300ms\"]"));
            }
        };
        let decibels = |key, old| self.number(key, 0.0..=20.0).map(|new| new.unwrap_or(old));
        let air = Air {
            delay: span(table.delay, air.delay),
            jitter: span(table.jitter, air.jitter),
            reorders: table.reorder.unwrap_or(air.reorders),
            loss: self
                .number(&table.loss, 0.0..=1.0)
                .map_err(|mistake| mistake.advise("write 0.3 for 30 %"))?
                .unwrap_or(air.loss),
            duplication: self.number(&table.duplication, 0.0..=1.0)?.unwrap_or(air.duplication),
            fades: Some(fades).filter(|fades| fades.share >= 1e-6),
            power_save,
            kbit_s: table
                .kbit_s
                .as_ref()
                .map(|kbit_s| *kbit_s.get_ref())
                .or(air.kbit_s)
                .filter(|kbit_s| *kbit_s > 0),
            model: table.model.as_ref().map_or(Ok(air.model), |name| self.model(name))?,
            drops_multicast: table
                .multicast
                .as_ref()
                .map_or(air.drops_multicast, |multicast| !multicast.get_ref()),
            unevenness: Unevenness {
                shadowing_db: decibels(&table.shadowing_db, air.unevenness.shadowing_db)?,
                fading_db: decibels(&table.fading_db, air.unevenness.fading_db)?,
            },
        };
        self.check_model(table, &air)?;
        let topology = match (&table.links, self.number(&table.range_m, 0.0..=1e7)?, &table.range_m)
        {
            (Some(_), _, Some(range)) => {
                return Err(self.mistake(range, "give `range-m` or `links`, not both"));
            }
            (Some(links), ..) => Topology::Links(
                links
                    .iter()
                    .map(|link| self.link(link, world))
                    .collect::<Result<Vec<_>, _>>()?
                    .into_iter()
                    .flatten()
                    .collect(),
            ),
            (None, metres, _) => metres.map_or(topology.clone(), Topology::Range),
        };
        Ok((air, topology))
    }

    fn model(&self, name: &Name) -> Result<RadioModel, ConfigError> {
        let known = MODELS.into_iter().find(|(known, _)| known == name.get_ref());
        known.map(|(_, model)| model).ok_or_else(|| {
            self.mistake(name, format!("there is no radio model `{name}`"))
                .advise("write \"disc\" or \"802.11\"")
        })
    }

    /// Checks that the settings suit the model. The settings before this table did, so a mistake
    /// is shown at the key that the table changed.
    fn check_model(&self, table: &RadioTable, air: &Air) -> Result<(), ConfigError> {
        let mistake = |key: Option<Range<usize>>, message: &str| {
            let span = key.or(table.model.as_ref().map(Spanned::span));
            self.source.mistake(span.unwrap_or_default(), message)
        };
        match air.model {
            RadioModel::Disc if air.drops_multicast => Err(mistake(
                table.multicast.as_ref().map(Spanned::span),
                "the disc model has no unicast, so it needs multicast",
            )
            .advise("`multicast = false` goes with `model = \"802.11\"`")),
            RadioModel::Disc if air.unevenness != Unevenness::default() => Err(mistake(
                table.shadowing_db.as_ref().or(table.fading_db.as_ref()).map(Spanned::span),
                "the disc model has no shadowing and no fading",
            )
            .advise("they go with `model = \"802.11\"`")),
            RadioModel::Wifi if air.kbit_s.and_then(Rate::of_kbit_s).is_none() => {
                let message = air.kbit_s.map_or(
                    "the 802.11 model needs `kbit-s`, the rate of multicast".to_owned(),
                    |kbit_s| format!("802.11 has no rate of {kbit_s} kbit/s"),
                );
                let rates = Rate::ALL.map(|rate| rate.kbit_s().to_string()).join(", ");
                Err(mistake(table.kbit_s.as_ref().map(Spanned::span), &message)
                    .advise(format!("`kbit-s` can be {rates}")))
            }
            _ => Ok(()),
        }
    }

    fn link(&self, link: &Name, world: &World) -> Result<Vec<(usize, usize)>, ConfigError> {
        match link.get_ref().split_whitespace().collect::<Vec<_>>()[..] {
            [from, arrow @ ("-" | ">"), to] => {
                let from = self.named(from, link, world)?;
                let to = self.named(to, link, world)?;
                Ok(if arrow == ">" { vec![(from, to)] } else { vec![(from, to), (to, from)] })
            }
            _ => Err(self
                .mistake(link, "this is not a link")
                .advise("write \"alice - bob\", or \"alice > bob\" for one way")),
        }
    }
}
