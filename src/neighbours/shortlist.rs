//! The sites that may be among one site's nearest.
//!
//! ‖a − b‖² = ‖a‖² + ‖b‖² − 2a·b cancels digits, so a search knows a distance only within bounds.
//! Whatever could be near enough stays a candidate for the plain distance.

use super::sites::{Neighbour, Sites};

/// Stands in for the number of neighbours, where only a radius limits them.
const USUAL_LENGTH: usize = 256;

pub struct Shortlist<'a> {
    sites: &'a Sites<'a>,
    site: u32,
    /// The smallest upper bounds, ascending. There is one for each neighbour, if their number is limited.
    uppers: Vec<f64>,
    /// Lower bounds and their sites.
    candidates: Vec<(f64, u32)>,
    ranked: Vec<Neighbour>,
    /// No site beyond this squared distance is wanted.
    pub cutoff: f64,
}

impl<'a> Shortlist<'a> {
    /// The bounds that it is offered are squared distances times `scale`.
    pub fn new(sites: &'a Sites<'a>, site: u32, scale: f64) -> Self {
        let cutoff = sites.limits.reach * scale;
        let uppers = vec![cutoff; sites.limits.count.unwrap_or(0)];
        let candidates = Vec::with_capacity(8 * uppers.len());
        Self { sites, site, uppers, candidates, ranked: Vec::new(), cutoff }
    }

    #[inline]
    pub fn offer(&mut self, site: u32, lower: f64, upper: f64) {
        if lower > self.cutoff {
            return;
        }
        if self.uppers.last().is_some_and(|&last| upper < last) {
            let mut place = self.uppers.len() - 1;
            while place > 0 && self.uppers[place - 1] > upper {
                self.uppers[place] = self.uppers[place - 1];
                place -= 1;
            }
            self.uppers[place] = upper;
            self.cutoff = self.uppers[self.uppers.len() - 1];
        }
        self.candidates.push((lower, site));
        let wanted = self.sites.limits.count.unwrap_or(USUAL_LENGTH);
        if self.candidates.len() == 8 * wanted {
            self.candidates.retain(|candidate| candidate.0 <= self.cutoff);
            // Ties would fill the memory.
            if self.candidates.len() > 4 * wanted {
                self.rank();
            }
        }
    }

    fn rank(&mut self) {
        let near = self.candidates.drain(..).filter(|candidate| candidate.0 <= self.cutoff);
        self.sites.rank(self.site, near.map(|candidate| candidate.1), &mut self.ranked);
    }

    pub fn finish(mut self) -> Vec<Neighbour> {
        self.rank();
        self.ranked
    }
}
