//! Seeded synthetic graphs.

use hashbrown::HashSet;

use super::random::{Random, mix};
use super::{Graph, check_node_count};
use crate::{Error, Result};

/// A `rows` × `columns` grid. The node in row r and column c is `r · columns + c`.
pub fn grid(rows: usize, columns: usize) -> Result<Graph> {
    let nodes = rows.saturating_mul(columns);
    check_node_count(nodes)?;
    let across = (0..nodes).filter(|node| (node + 1) % columns != 0).map(|node| (node, node + 1));
    let down = (columns..nodes).map(|node| (node - columns, node));
    Graph::from_edges(nodes, across.chain(down).map(|(a, b)| (a as u32, b as u32)))
}

/// A random graph in which every node has exactly `degree` neighbours.
///
/// Edge ends are paired at random, and loops and repeats are then switched away, so the law is
/// close to uniform but not exactly so.
pub fn random_regular(nodes: usize, degree: usize, seed: u64) -> Result<Graph> {
    check_node_count(nodes)?;
    if degree >= nodes || nodes * degree % 2 == 1 {
        return Err(Error::invalid(format!(
            "no graph has {nodes} nodes of degree {degree}: the degree must be below the number \
             of nodes, and one of the two must be even"
        )));
    }
    if 2 * degree >= nodes {
        // Switching needs free pairs, so a dense graph is made as the complement of a sparse one.
        let absent = &random_regular(nodes, nodes - 1 - degree, seed)?;
        let pairs = (0..nodes as u32).flat_map(|a| (0..a).map(move |b| (a, b)));
        let present =
            |&(a, b): &(u32, u32)| absent.neighbours(a as usize).binary_search(&b).is_err();
        return Graph::from_edges(nodes, pairs.filter(present));
    }
    let mut random = Random::new(seed);
    loop {
        if let Some(edges) = try_pairing(nodes, degree, &mut random) {
            return Graph::from_edges(nodes, edges);
        }
    }
}

fn try_pairing(nodes: usize, degree: usize, random: &mut Random) -> Option<Vec<(u32, u32)>> {
    let ordered = |a: u32, b: u32| (a.min(b), a.max(b));
    let mut ends: Vec<u32> = (0..nodes * degree).map(|end| (end / degree) as u32).collect();
    random.shuffle(&mut ends);
    let mut present = HashSet::with_capacity(ends.len() / 2);
    let (mut edges, faulty): (Vec<_>, Vec<_>) = (ends.chunks_exact(2))
        .map(|pair| ordered(pair[0], pair[1]))
        .partition(|&(a, b)| a != b && present.insert((a, b)));
    for (a, b) in faulty {
        let (slot, first, second) = (0..1000).find_map(|_| {
            let slot = random.below(edges.len());
            let &(c, d) = edges.get(slot)?;
            let (c, d) = if random.word() & 1 == 0 { (c, d) } else { (d, c) };
            let (first, second) = (ordered(a, c), ordered(b, d));
            let free = !present.contains(&first) && !present.contains(&second);
            (a != c && b != d && first != second && free).then_some((slot, first, second))
        })?;
        present.remove(&std::mem::replace(&mut edges[slot], first));
        present.extend([first, second]);
        edges.push(second);
    }
    Some(edges)
}

/// A Barabási–Albert graph: each new node links to `links` earlier ones, chosen by degree.
///
/// It has `links · (nodes − links)` edges. The nodes are numbered in random order, so that the
/// numbering gives away no locality.
pub fn barabasi_albert(nodes: usize, links: usize, seed: u64) -> Result<Graph> {
    check_node_count(nodes)?;
    if links == 0 || links >= nodes {
        return Err(Error::invalid(format!(
            "each new node needs from 1 to nodes − 1 links, not {links} with {nodes} nodes"
        )));
    }
    let mut random = Random::new(seed);
    let mut name: Vec<u32> = (0..nodes as u32).collect();
    random.shuffle(&mut name);
    // A node appears here once for each of its edges, so a uniform entry is a draw by degree.
    let mut ends: Vec<u32> = Vec::with_capacity(2 * links * (nodes - links));
    ends.extend(name[..links].iter().flat_map(|&first| [name[links], first]));
    let mut chosen = Vec::with_capacity(links);
    for &node in &name[links + 1..] {
        while chosen.len() < links {
            chosen.extend((chosen.len()..links).map(|_| ends[random.below(ends.len())]));
            chosen.sort_unstable();
            chosen.dedup();
        }
        ends.extend(chosen.drain(..).flat_map(|earlier| [node, earlier]));
    }
    Graph::from_edges(nodes, ends.chunks_exact(2).map(|edge| (edge[0], edge[1])))
}

/// A planted partition, and the class of each node.
///
/// Classes are equal in size and scattered over the numbering. A node has about `degree`
/// neighbours, and an edge joins two different classes with probability `mixing`.
pub fn planted_partition(
    nodes: usize,
    classes: usize,
    degree: f64,
    mixing: f64,
    seed: u64,
) -> Result<(Graph, Vec<u32>)> {
    check_node_count(nodes)?;
    let sizes_fit = (2..=nodes / 2).contains(&classes) && (0.0..nodes as f64).contains(&degree);
    if !sizes_fit || !(0.0..=1.0).contains(&mixing) {
        return Err(Error::invalid(
            "a planted partition needs at least 2 classes of at least 2 nodes, a degree below \
             the number of nodes, and a mixing from 0 to 1",
        ));
    }
    let mut random = Random::new(seed);
    // The node at place p has class p mod classes.
    let mut at_place: Vec<u32> = (0..nodes as u32).collect();
    random.shuffle(&mut at_place);
    let mut class_of = vec![0; nodes];
    for (place, &node) in at_place.iter().enumerate() {
        class_of[node as usize] = (place % classes) as u32;
    }
    let edges = (0..(nodes as f64 * degree / 2.0) as usize).map(|_| {
        let place = random.below(nodes);
        let shift = if random.uniform() < mixing { 1 + random.below(classes - 1) } else { 0 };
        let class = (place + shift) % classes;
        let other = class + classes * random.below((nodes - class).div_ceil(classes));
        (at_place[place], at_place[other])
    });
    Ok((Graph::from_edges(nodes, edges)?, class_of))
}

/// The same edges with log-normal weights, exp(`spread` · N(0, 1)).
pub fn with_random_weights(graph: &Graph, spread: f64, seed: u64) -> Result<Graph> {
    let mut random = Random::new(mix(seed) ^ 1);
    let edges = (0..graph.node_count() as u32).flat_map(|from| {
        let later = graph.neighbours(from as usize).iter().filter(move |&&to| to > from);
        later.map(move |&to| (from, to))
    });
    let weighted = edges.map(|(from, to)| (from, to, (spread * random.normal()).exp()));
    Graph::from_weighted_edges(graph.node_count(), weighted)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grids_have_the_closed_form_size() {
        for (rows, columns) in [(1, 1), (1, 9), (9, 1), (4, 7)] {
            let edges = rows * (columns - 1) + columns * (rows - 1);
            assert_eq!(grid(rows, columns).unwrap().edge_count(), edges);
        }
    }

    #[test]
    fn regular_graphs_are_regular_from_empty_to_complete() {
        for (nodes, degree) in [(1000, 20), (5, 2), (6, 3), (10, 9), (9, 4), (4, 0), (40, 19)] {
            for seed in 0..5 {
                let graph = random_regular(nodes, degree, seed).unwrap();
                assert!((0..nodes).all(|node| graph.neighbours(node).len() == degree));
            }
        }
        assert!(random_regular(5, 3, 0).is_err());
    }

    #[test]
    fn a_planted_partition_mixes_as_asked() {
        let (graph, class) = planted_partition(20_000, 5, 10.0, 0.2, 3).unwrap();
        let crossing = |node: usize| {
            graph.neighbours(node).iter().filter(|&&to| class[to as usize] != class[node]).count()
        };
        let edges = graph.edge_count() as f64;
        let share = (0..20_000).map(crossing).sum::<usize>() as f64 / 2.0 / edges;
        assert!((share - 0.2).abs() < 5.0 * (0.2 * 0.8 / edges).sqrt(), "{share}");
    }
}
