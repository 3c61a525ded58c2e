//! Where the nodes are drawn.

use crate::io::{Account, NodeIndex, OrderedNodes, Points, Source, TableOptions};
use crate::messages::{counted, quoted};
use crate::{Error, Result};

/// The longer side of a drawing, in pixels.
const SIDE: f64 = 520.0;
/// A larger drawing would be a blur, in a file of many megabytes.
const MOST_NODES: usize = 250_000;

/// The place of each node in a drawing, with y downwards.
#[derive(Debug)]
pub struct Places {
    pub(super) of_node: Vec<Option<[f64; 2]>>,
    pub(super) size: [f64; 2],
}

impl Places {
    /// Reads coordinates: by id, or else one row a node. A node without any is not drawn.
    pub fn read(
        source: Source,
        options: &TableOptions,
        node_index: &NodeIndex,
        nodes: &OrderedNodes,
    ) -> Result<(Self, Account)> {
        let (points, mut account) = Points::read_as(source, options, true)?;
        let path = account.path.clone();
        let refuse = |message: String| Error::content(&path, None, message);
        let (rows, axes) = points.coordinates.dim();
        if axes < 2 {
            return Err(refuse("a place needs two coordinates; name the columns x and y".into()));
        }
        let node_of = match &points.ids {
            Some(ids) => (0..rows).map(|row| node_index.find(&ids.name(row))).collect(),
            None => node_index.match_rows(nodes, rows).ok_or_else(|| {
                refuse(format!("there are {rows} rows for {} nodes; add a column of ids, or give one row a node", nodes.rows()))
            })?,
        };
        if points.ids.is_none() {
            node_index.require_known_order(&path)?;
        }
        let mut of_node = vec![None; node_index.count()];
        for (node, point) in node_of.into_iter().zip(points.coordinates.rows()) {
            if let Some(node) = node.filter(|_| point[0].is_finite() && point[1].is_finite()) {
                of_node[node] = Some([point[0], point[1]]);
            }
        }
        let placed = of_node.iter().flatten().count();
        if placed == 0 {
            let id = quoted(&node_index.name(0));
            return Err(refuse(format!("no row belongs to a node; the graph has ids like {id}")));
        } else if placed > MOST_NODES {
            return Err(refuse(format!(
                "a plot holds up to {MOST_NODES} nodes, not {placed}; give the places of one region"
            )));
        } else if placed < of_node.len() {
            let missing = counted(of_node.len() - placed, "node");
            account.clauses.push(format!("{missing} without a place not drawn"));
        }
        Ok((Self::fitted(of_node, points.is_geographic), account))
    }

    /// The nodes that have a place, each with that place.
    pub(super) fn placed(&self) -> impl Iterator<Item = (usize, [f64; 2])> + Clone {
        self.of_node.iter().enumerate().filter_map(|(node, &place)| Some((node, place?)))
    }

    /// Scales both axes alike. Away from the equator, a degree of longitude is the shorter one.
    fn fitted(mut of_node: Vec<Option<[f64; 2]>>, is_geographic: bool) -> Self {
        let range = |axis: usize| {
            let halves = || of_node.iter().flatten().map(|place| place[axis] / 2.0);
            [halves().fold(f64::INFINITY, f64::min), halves().fold(f64::NEG_INFINITY, f64::max)]
        };
        let ([left, right], [bottom, top]) = (range(0), range(1));
        let are_degrees = is_geographic && top <= 45.0 && bottom >= -45.0;
        let narrowing = if are_degrees { (top + bottom).to_radians().cos() } else { 1.0 };
        let extent = ((right - left) * narrowing).max(top - bottom).max(f64::MIN_POSITIVE);
        let scaled = |x: f64, y: f64| [x * narrowing, y].map(|offset| offset / extent * SIDE);
        for place in of_node.iter_mut().flatten() {
            *place = scaled(place[0] / 2.0 - left, top - place[1] / 2.0);
        }
        Self { of_node, size: scaled(right - left, top - bottom) }
    }
}
