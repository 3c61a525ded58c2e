//! The elements of an SVG drawing of a graph.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::{Places, colour};
use crate::graph::Graph;
use crate::messages::{printable, shortened};

pub const MARGIN: f64 = 24.0;
const TITLE_HEIGHT: f64 = 44.0;
/// Up to this many nodes, each has its id beside it.
const NAMED_NODES: usize = 60;
/// Up to this many, each is an element with a tooltip. Beyond, one path a colour keeps it fast.
const SEPARATE_NODES: usize = 5000;
/// Of more edges, an even sample is drawn.
const MOST_EDGES: usize = 120_000;

/// The two ends of a line.
type Line = [[f64; 2]; 2];

/// Text as the content of an element. Nothing in it can become markup.
pub fn escaped(text: &str) -> String {
    let text = printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// Panels side by side, and a legend below them.
pub struct Canvas<'a> {
    graph: &'a Graph,
    places: &'a Places,
    placed: usize,
    pub radius: f64,
    panels: usize,
    body: String,
}

impl<'a> Canvas<'a> {
    pub fn new(graph: &'a Graph, places: &'a Places) -> Self {
        let placed = places.placed().count();
        let mut canvas =
            Self { graph, places, placed, radius: 0.0, panels: 0, body: String::new() };
        let edges = canvas.edges();
        let mut lengths: Vec<_> =
            edges.iter().map(|[a, b]| (a[0] - b[0]).hypot(a[1] - b[1])).collect();
        lengths.sort_unstable_by(f64::total_cmp);
        // The room of a node if they were spread evenly, and the room that most of them have.
        let even = (places.size[0].max(8.0) * places.size[1].max(8.0) / placed as f64).sqrt();
        let usual = lengths.get(lengths.len() / 2).map_or(even, |&length| length.max(even / 2.0));
        // Dots of a pixel or two overlap, or the gaps between them would wash the colours out.
        let room = even.min(usual);
        canvas.radius = (0.5 * room).clamp((0.75 * room).clamp(1.0, 2.0), 6.5);
        // However many edges there are, together they use about the same ink.
        let ink = lengths.iter().sum::<f64>() / (even * even * placed as f64);
        let width = (canvas.radius / 4.0).clamp(0.25, 1.2);
        let opacity = (0.4 / ink).clamp(0.03, 1.0);
        canvas.put(format_args!(r##"<defs><g id="edges" stroke="#9aa0a6" stroke-width="{width:.2}" stroke-opacity="{opacity:.2}">"##));
        canvas.strokes("", &edges);
        canvas.put(format_args!("</g></defs>"));
        canvas
    }

    pub fn put(&mut self, element: std::fmt::Arguments<'_>) {
        writeln!(self.body, "{element}").expect("a string takes any text");
    }

    pub fn text(&mut self, [x, y]: [f64; 2], attributes: &str, text: &str) {
        let text = escaped(text);
        self.put(format_args!(r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{text}</text>"#));
    }

    pub fn line(&self, from: usize, to: usize) -> Option<Line> {
        Some([self.places.of_node[from]?, self.places.of_node[to]?])
    }

    fn edges(&self) -> Vec<Line> {
        let of_node = |from: usize| {
            let later = self.graph.neighbours(from).iter().filter(move |&&to| to as usize > from);
            later.filter_map(move |&to| self.line(from, to as usize))
        };
        let edges = self.places.placed().flat_map(|(node, _)| of_node(node));
        edges.clone().step_by(edges.count().div_ceil(MOST_EDGES).max(1)).collect()
    }

    /// Lines, in paths that are short enough for any XML parser. One of no length is a dot.
    fn strokes(&mut self, attributes: &str, lines: &[Line]) {
        let segment = |&[a, b]: &Line| match a == b {
            true => format!("M{:.1} {:.1}h0", a[0], a[1]),
            false => format!("M{:.1} {:.1}L{:.1} {:.1}", a[0], a[1], b[0], b[1]),
        };
        for lines in lines.chunks(4000) {
            let path = String::from_iter(lines.iter().map(segment));
            self.put(format_args!(r#"<path {attributes} d="{path}"/>"#));
        }
    }

    /// Lines by colour; `None` is the colour of no value, and lies below the others.
    pub fn coloured_strokes(
        &mut self,
        width: f64,
        palette: fn(usize) -> String,
        lines: impl Iterator<Item = (Option<usize>, Line)>,
    ) {
        let mut by_colour = BTreeMap::<_, Vec<_>>::new();
        lines.for_each(|(index, line)| by_colour.entry(index).or_default().push(line));
        for (index, lines) in by_colour {
            let colour = index.map_or(colour::NONE.into(), palette);
            self.strokes(&format!(r#"stroke="{colour}" stroke-width="{width:.2}""#), &lines);
        }
    }

    fn panel_width(&self) -> f64 {
        let names = if self.placed <= NAMED_NODES { 60.0 } else { 0.0 };
        (self.places.size[0] + names).max(300.0) + 2.0 * MARGIN
    }

    /// Adds a panel with the edges, on which `draw` then draws.
    pub fn panel(&mut self, title: &str, draw: impl FnOnce(&mut Self)) {
        let left = self.panels as f64 * self.panel_width() + MARGIN;
        let title = shortened(title, self.panel_width() as usize / 10);
        self.text([left, 22.0], r#"font-size="15" font-weight="bold""#, &title);
        self.put(format_args!(
            r##"<g transform="translate({left:.1} {TITLE_HEIGHT})"><use xlink:href="#edges"/>"##
        ));
        draw(self);
        let has_names = self.placed <= NAMED_NODES;
        for (node, [x, y]) in self.places.placed().filter(|_| has_names) {
            let id = shortened(&self.graph.node_id(node), 14);
            self.text([x + self.radius + 2.0, y + 4.0], r#"font-size="11""#, &id);
        }
        self.put(format_args!("</g>"));
        self.panels += 1;
    }

    /// Draws the nodes that `look` gives a colour index, or none, and a text for their tooltip.
    pub fn dots(
        &mut self,
        radius: f64,
        palette: fn(usize) -> String,
        look: impl Fn(usize) -> Option<(Option<usize>, String)>,
    ) {
        let graph = self.graph;
        let dots =
            self.places.placed().filter_map(|(node, place)| Some((node, place, look(node)?)));
        if self.placed > SEPARATE_NODES {
            let lines = dots.map(|(_, place, (index, _))| (index, [place; 2]));
            return self.coloured_strokes(2.0 * radius, palette, lines);
        }
        for (node, [x, y], (index, text)) in dots {
            let colour = index.map_or(colour::NONE.into(), palette);
            let tip = escaped(&format!("{}: {text}", graph.node_id(node)));
            self.put(format_args!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="{colour}"><title>{tip}</title></circle>"#));
        }
    }

    /// The width of all panels, and where the legend begins below them.
    pub fn corner(&self) -> [f64; 2] {
        [self.panels as f64 * self.panel_width(), TITLE_HEIGHT + self.places.size[1] + MARGIN]
    }

    pub fn finish(self, legend_height: f64) -> String {
        let [width, height] = [self.corner()[0], self.corner()[1] + legend_height].map(f64::ceil);
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#202124" stroke-linecap="round">
<rect width="100%" height="100%" fill="white"/>
{}</svg>
"##,
            self.body
        )
    }
}
