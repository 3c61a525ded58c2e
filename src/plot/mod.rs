//! Draws signals, classes or a forest on the graph, as SVG.

mod canvas;
mod colour;
mod places;

pub use places::Places;

use crate::graph::{Graph, random::mix};
use crate::messages::{counted, shortened};
use canvas::{Canvas, MARGIN};
use colour::{SHADES, Scale};

const LISTED_CLASSES: usize = 24;
const ROW_HEIGHT: f64 = 20.0;
/// Trees get their colours at random from this many, so that neighbours seldom match.
const TREE_COLOURS: u64 = 24;

/// Two signals, each with its title, on one scale or each on its own. NaN is a missing value.
pub fn values(
    graph: &Graph,
    places: &Places,
    panels: [(&str, &[f64]); 2],
    one_scale: bool,
) -> String {
    let mut canvas = Canvas::new(graph, places);
    for panels in panels.chunks(if one_scale { 2 } else { 1 }) {
        let drawn =
            panels.iter().flat_map(|(_, values)| places.placed().map(|(node, _)| values[node]));
        let scale = Scale::of(drawn.clone());
        legend(&mut canvas, &scale, drawn.into_iter().any(f64::is_nan));
        for (title, values) in panels {
            let look = |node: usize| {
                let shade = scale.shade(values[node]);
                Some((shade, shade.map_or("no value".into(), |_| number(values[node], 5))))
            };
            canvas.panel(title, |canvas| canvas.dots(canvas.radius, colour::of_shade, look));
        }
    }
    canvas.finish(40.0)
}

/// Draws the colours of a scale below the panel that comes next.
fn legend(canvas: &mut Canvas<'_>, scale: &Scale, has_gaps: bool) {
    let [width, top] = canvas.corner();
    let (left, step) = (width + MARGIN, 6.0);
    for shade in 0..SHADES {
        let x = left + step * shade as f64;
        let look =
            format!(r#"width="{}" height="12" fill="{}""#, step + 0.5, colour::of_shade(shade));
        canvas.put(format_args!(r#"<rect x="{x}" y="{top:.0}" {look}/>"#));
    }
    // Enough digits to tell the ends apart.
    let [low, high] = scale.ends;
    let digits = (3..17).find(|&digits| number(low, digits - 1) != number(high, digits - 1));
    let right = left + step * SHADES as f64;
    for (end, x, anchor, sign) in [(0, left, "start", "≤ "), (1, right, "end", "≥ ")] {
        let sign = if scale.is_cut[end] { sign } else { "" };
        let text = format!("{sign}{}", number(scale.ends[end], digits.unwrap_or(3)));
        canvas.text([x, top + 27.0], &format!(r#"text-anchor="{anchor}""#), &text);
    }
    if has_gaps {
        key(canvas, [left.midpoint(right) - 32.0, top + 23.0], colour::NONE, "no value");
    }
}

/// The given labels beside the classes of all nodes.
pub fn classes(
    graph: &Graph,
    places: &Places,
    names: &[String],
    given: &[(u32, u32)],
    classes: &[Option<u32>],
) -> String {
    let mut labels = vec![None; classes.len()];
    given.iter().for_each(|&(node, class)| labels[node as usize] = Some(class));
    let look = |class: Option<u32>| {
        let class = class.map(|class| class as usize);
        (class, class.map_or("no class".into(), |class| names[class].clone()))
    };
    let mut canvas = Canvas::new(graph, places);
    canvas.panel(&format!("{} given", counted(given.len(), "label")), |canvas| {
        let unlabelled = |node: usize| labels[node].is_none().then(|| look(None));
        canvas.dots(canvas.radius, colour::of_class, unlabelled);
        // A few labels among many nodes would not be seen at their size.
        let radius =
            if 20 * given.len() < labels.len() { canvas.radius.max(4.0) } else { canvas.radius };
        canvas.dots(radius, colour::of_class, |node| labels[node].map(|class| look(Some(class))));
    });
    canvas.panel("classified", |canvas| {
        canvas.dots(canvas.radius, colour::of_class, |node| Some(look(classes[node])))
    });

    let listed = names.iter().take(LISTED_CLASSES).enumerate();
    let mut keys: Vec<_> =
        listed.map(|(class, name)| (colour::of_class(class), shortened(name, 22))).collect();
    if names.len() > LISTED_CLASSES {
        keys.push(("white".into(), format!("and {} more", names.len() - LISTED_CLASSES)));
    }
    keys.push((colour::NONE.into(), "none".into()));
    let ([width, top], step) = (canvas.corner(), 170.0);
    let columns = ((width - MARGIN) / step) as usize;
    for (index, (colour, name)) in keys.iter().enumerate() {
        let x = MARGIN + step * (index % columns) as f64;
        let y = top + 6.0 + ROW_HEIGHT * (index / columns) as f64;
        key(&mut canvas, [x, y], colour, name);
    }
    canvas.finish(ROW_HEIGHT * keys.len().div_ceil(columns) as f64 + 8.0)
}

/// The trees of a forest, in which a root is its own parent.
pub fn forest(graph: &Graph, places: &Places, parents: &[u32], roots: &[u32]) -> String {
    let colour_of = |node: usize| Some((mix(u64::from(roots[node]) + 1) % TREE_COLOURS) as usize);
    let is_root = |node: usize| parents[node] as usize == node;
    let trees = (0..parents.len()).filter(|&node| is_root(node)).count();
    let mut canvas = Canvas::new(graph, places);
    let radius = canvas.radius;
    let arrow = |node: usize| Some((colour_of(node), canvas.line(node, parents[node] as usize)?));
    let arrows = Vec::from_iter((0..parents.len()).filter_map(arrow));
    let root_id = |node: usize| graph.node_id(roots[node] as usize);
    let as_member = |node| Some((colour_of(node), format!("root {}", root_id(node))));
    let as_root = |node| is_root(node).then(|| (Some(0), "root".into()));
    canvas.panel(&format!("a forest of {}", counted(trees, "tree")), |canvas| {
        canvas.coloured_strokes((0.7 * radius).max(1.0), colour::of_class, arrows.into_iter());
        canvas.dots((0.7 * radius).max(0.9), colour::of_class, as_member);
        canvas.dots((0.5 * radius).max(0.7), |_| "black".into(), as_root);
    });
    let top = canvas.corner()[1];
    key(&mut canvas, [MARGIN, top + 6.0], "black", "root");
    canvas.finish(ROW_HEIGHT + 8.0)
}

fn key(canvas: &mut Canvas<'_>, [x, y]: [f64; 2], colour: &str, name: &str) {
    canvas.put(format_args!(r#"<circle cx="{:.1}" cy="{y:.1}" r="5" fill="{colour}"/>"#, x + 5.0));
    canvas.text([x + 15.0, y + 4.0], "", name);
}

/// A value, to so many significant digits.
fn number(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    let is_plain = rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs());
    if is_plain { rounded.to_string() } else { format!("{rounded:e}") }
}
