//! The air, and who is in range of whom.

use talkaround_provisioning::text::{ConfigDuration, ConfigError};

use super::Loader;
use crate::scenario::file::{Name, RadioTable};
use crate::{Air, Fades, Topology, World, ms, secs};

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
            kbit_s: table.kbit_s.or(air.kbit_s).filter(|kbit_s| *kbit_s > 0),
        };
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
