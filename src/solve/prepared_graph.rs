//! All that the solver learns of a graph whatever q is. Each part is made when it is first needed.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use hashbrown::HashSet;

use super::component_index::ComponentIndex;
use super::pattern::Pattern;
use crate::Result;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::graph::ordering::Order;
use crate::graph::random::Random;
use crate::graph::schedule::Schedule;
use crate::kernel::parallel::{Lazy, tabulate};
use crate::monitor::Monitor;

/// The blocks that an incomplete factor may be cut into.
pub const BLOCKS: usize = 16;
const BALLS: usize = 15;
const BALL_NODES: usize = 400;
const SAMPLED_ARCS: usize = 1024;
/// Neighbours count as close if their numbers differ by at most the nodes over this.
const CLOSE_SHARE: usize = 64;

/// A graph in the order in which the solver works on it.
#[derive(Debug)]
pub struct Numbering {
    pub graph: Graph,
    /// `None` for the caller's own order.
    pub order: Option<Arc<Order>>,
    /// Stages within which no arc joins two blocks, if the order has any.
    pub schedule: Option<Schedule>,
    components: Lazy<ComponentIndex>,
    pattern: Lazy<Arc<Pattern>>,
    /// The factor is known to have at least so many entries.
    least_entries: AtomicUsize,
}

/// What a seeded sample says of a graph. It serves only to choose a plan.
#[derive(Clone, Copy, Debug, Default)]
pub struct GraphProfile {
    /// Whether a ball around a typical node keeps most of its edges inside, as on a mesh. Only then
    /// does a small q make CG slow, and only then does contraction shrink the edges.
    pub is_mesh_like: bool,
    /// Whether such a ball keeps few of its edges inside, and hardly any node is on a twig or a chain.
    pub is_expander: bool,
    /// Whether most neighbours have close numbers.
    pub is_local: bool,
    /// Whether nearly every node has a later neighbour.
    pub has_later_neighbours: bool,
    /// The share of the arcs that would join two blocks.
    pub cut_share: f64,
    /// The standard deviation of the logarithms of the weights.
    pub weight_spread: f64,
}

/// A graph, with its orders, components and pattern.
#[derive(Debug)]
pub struct PreparedGraph {
    as_given: Arc<Numbering>,
    profile: Lazy<GraphProfile>,
    /// The order, and the width of its widest level.
    search: Lazy<(Order, usize)>,
    by_community: Lazy<Arc<Numbering>>,
    renumbered: Lazy<Arc<Numbering>>,
    staged: Lazy<Arc<Numbering>>,
    eliminated: Lazy<Arc<Numbering>>,
}

impl PreparedGraph {
    /// Does no work yet.
    pub fn new(graph: Graph) -> Self {
        Self {
            as_given: Arc::new(Numbering::new(graph, None)),
            profile: Lazy::default(),
            search: Lazy::default(),
            by_community: Lazy::default(),
            renumbered: Lazy::default(),
            staged: Lazy::default(),
            eliminated: Lazy::default(),
        }
    }

    pub fn graph(&self) -> &Graph {
        &self.as_given.graph
    }

    /// What a sample says of it.
    pub fn profile(&self) -> GraphProfile {
        *self.profile.get_or(|| GraphProfile::of(self.graph()))
    }

    fn search(&self) -> &(Order, usize) {
        self.search.get_or(|| Order::reverse_breadth_first(self.graph()))
    }

    /// The graph in an order, whose blocks are first arranged for the loops of a sweep.
    fn for_sweeps(&self, order: Order, schedule: Option<Schedule>) -> Arc<Numbering> {
        let (graph, all) = (self.graph(), 0..order.nodes.len());
        let blocks = schedule.as_ref().map_or(std::slice::from_ref(&all), |staged| &staged.blocks);
        let order = order.with_like_rows_together(graph, blocks);
        Arc::new(Numbering {
            schedule,
            ..Numbering::new(order.apply(graph), Some(Arc::new(order)))
        })
    }

    /// The nodes in the widest level of a breadth-first search. Every level is a separator.
    pub(super) fn widest_level(&self) -> usize {
        self.search().1
    }

    /// The graph in the caller's order.
    pub(super) fn as_given(&self) -> &Arc<Numbering> {
        &self.as_given
    }

    /// The graph in the order of its communities if its file has that, and otherwise in the caller's.
    pub(super) fn by_community(&self) -> &Arc<Numbering> {
        self.by_community.get_or(|| match self.graph().in_local_order() {
            (graph, order @ Some(_)) => Arc::new(Numbering::new(graph, order)),
            _ => self.as_given.clone(),
        })
    }

    /// The graph in reverse breadth-first order.
    pub(super) fn breadth_first(&self) -> &Arc<Numbering> {
        self.renumbered.get_or(|| self.for_sweeps(self.search().0.clone(), None))
    }

    /// The graph in an order in which neighbours are close.
    pub(super) fn in_local_order(&self) -> &Arc<Numbering> {
        if self.profile().is_local { &self.as_given } else { self.breadth_first() }
    }

    /// The graph in an order in which neighbours are close, with that order unless it is the caller's.
    pub fn local(&self) -> (&Graph, Option<&Arc<Order>>) {
        (&self.in_local_order().graph, self.in_local_order().order.as_ref())
    }

    /// The graph in breadth-first order, but rearranged into stages for threads to share, if it allows that.
    pub(super) fn in_stages(&self) -> &Arc<Numbering> {
        self.staged.get_or(|| match Schedule::independent(self.graph(), &self.search().0) {
            Some((order, schedule)) => self.for_sweeps(order, Some(schedule)),
            None => self.breadth_first().clone(),
        })
    }

    /// The graph in the order of a factor's columns, so that the solves find their rows in cache. The
    /// pattern of that factor must have been found.
    pub(super) fn in_order_of_elimination(&self) -> &Arc<Numbering> {
        self.eliminated.get_or(|| {
            let pattern = self.as_given.known_pattern();
            let numbering =
                Numbering::new(pattern.order.apply(self.graph()), Some(pattern.order.clone()));
            numbering.pattern.get_or(|| Arc::new(pattern.renumbered()));
            Arc::new(numbering)
        })
    }
}

impl Numbering {
    pub(super) fn new(graph: Graph, order: Option<Arc<Order>>) -> Self {
        Self {
            graph,
            order,
            schedule: None,
            components: Lazy::default(),
            pattern: Lazy::default(),
            least_entries: AtomicUsize::new(0),
        }
    }

    pub fn components(&self) -> &ComponentIndex {
        self.components.get_or(|| ComponentIndex::of(Components::of(&self.graph)))
    }

    /// Spares the search for the components, where the solver has no use for them.
    pub fn count_as_connected(&self) {
        self.components.get_or(|| ComponentIndex::connected(self.graph.node_count()));
    }

    /// One value for each node in this order, from the caller's.
    pub fn arrange(&self, values: &Arc<Vec<f64>>) -> Arc<Vec<f64>> {
        let Some(Order { nodes, .. }) = self.order.as_deref() else { return values.clone() };
        Arc::new(tabulate(nodes.len(), |position| values[nodes[position] as usize]))
    }

    /// q in this order, from the caller's.
    pub fn arrange_q(&self, q: &OwnedQ) -> OwnedQ {
        if let OwnedQ::PerNode(q) = q { OwnedQ::PerNode(self.arrange(q)) } else { q.clone() }
    }

    /// The pattern of the Cholesky factor, unless it has more than `most_entries` entries.
    pub fn pattern(&self, most_entries: usize, monitor: &Monitor) -> Result<Option<&Arc<Pattern>>> {
        if self.pattern.get().is_none()
            && most_entries >= self.least_entries.load(Ordering::Relaxed)
        {
            // Threads that ask at the same time each find the same pattern, and none waits for another.
            let Some(pattern) = Pattern::of(&self.graph, most_entries, monitor)? else {
                self.least_entries.fetch_max(most_entries.saturating_add(1), Ordering::Relaxed);
                return Ok(None);
            };
            self.pattern.get_or(|| Arc::new(pattern));
        }
        Ok(self.pattern.get().filter(|pattern| pattern.entries() <= most_entries))
    }

    /// The pattern, which must have been found.
    pub fn known_pattern(&self) -> &Arc<Pattern> {
        self.pattern.get().expect("it has been analysed")
    }
}

impl GraphProfile {
    fn of(graph: &Graph) -> Self {
        let (nodes, arcs, mut random) = (graph.node_count(), graph.targets.len(), Random::new(0));
        if arcs == 0 {
            return Self { is_local: true, has_later_neighbours: true, ..Self::default() };
        }
        let (mut close, mut sinks, mut cut, mut thin, mut logs) = (0, 0, 0, 0, Vec::new());
        let samples = SAMPLED_ARCS.min(arcs);
        for _ in 0..samples {
            let (arc, node) = (random.below(arcs), random.below(nodes));
            let from = graph.offsets.partition_point(|&offset| offset <= arc as u64) - 1;
            let to = graph.targets[arc] as usize;
            let near = graph.neighbours(node);
            close += usize::from(from.abs_diff(to) <= nodes / CLOSE_SHARE);
            cut += usize::from(from / nodes.div_ceil(BLOCKS) != to / nodes.div_ceil(BLOCKS));
            thin += usize::from(near.len() <= 2);
            sinks += usize::from(near.last().is_some_and(|&last| (last as usize) < node));
            logs.extend(graph.weights().get(arc).map(|weight| weight.ln()));
        }
        let mean = logs.iter().sum::<f64>() / samples as f64;
        let variance = logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>() / samples as f64;
        let mut inside =
            [(); BALLS].map(|()| share_inside(graph, graph.targets[random.below(arcs)]));
        inside.sort_by(f64::total_cmp);
        Self {
            is_mesh_like: inside[BALLS / 2] > 0.5,
            is_expander: inside[BALLS / 2] < 0.2 && 50 * thin < samples,
            is_local: 4 * close >= 3 * samples,
            has_later_neighbours: 100 * sinks <= samples,
            cut_share: cut as f64 / samples as f64,
            weight_spread: variance.sqrt(),
        }
    }
}

/// The share of the edges of a ball that stay inside it.
fn share_inside(graph: &Graph, centre: u32) -> f64 {
    let (mut ball, mut inside, mut visited) = (vec![centre], HashSet::<_>::from([centre]), 0);
    let around = |node: u32| graph.neighbours(node as usize).iter().take(BALL_NODES);
    while visited < ball.len() && ball.len() < BALL_NODES {
        ball.extend(around(ball[visited]).filter(|&&to| inside.insert(to)));
        visited += 1;
    }
    // Every eighth node tells enough, and spares a dense graph a million look-ups.
    let ends = || ball.iter().step_by(8).flat_map(|&node| around(node));
    ends().filter(|&to| inside.contains(to)).count() as f64 / ends().count() as f64
}
