//! Plots, read back by an XML parser.

use roxmltree::{Document, Node};

use crate::sandbox::Sandbox;

fn elements<'a>(svg: &'a Document<'_>, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    svg.descendants().filter(move |node| node.has_tag_name(name))
}

/// The circles whose tooltip starts with this.
fn dots<'a>(svg: &'a Document<'_>, tip: &'a str) -> Vec<Node<'a, 'a>> {
    elements(svg, "title")
        .filter(|title| title.text().unwrap().starts_with(tip))
        .filter_map(|title| title.parent())
        .collect()
}

#[test]
fn ids_and_labels_stay_text() {
    let sandbox = Sandbox::with(&[
        ("g.csv", "source,target\n<script>,a&b\na&b,]]>\u{1b}\n"),
        ("y.csv", "node,</text><g>\n<script>,1\na&b,\n]]>\u{1b},9\n"),
        ("l.csv", "node,label\n<script>,<b>\n"),
        ("xy.csv", "y,x,node\n0,0,<script>\n1,2,a&b\n2,4,]]>\u{1b}\n7,7,stranger\nNA,,other\n"),
    ]);
    for (job, text) in [
        ("smooth g.csv y.csv -q 1", "</text><g>"),
        ("classify g.csv l.csv", "<b>"),
        ("sample g.csv -q 1", "a&b"),
    ] {
        sandbox.ok(&format!("{job} --plot p.svg --coords xy.csv"));
        let source = sandbox.read("p.svg");
        let svg = Document::parse(&source).unwrap();
        let texts: Vec<_> = elements(&svg, "text").filter_map(|text| text.text()).collect();
        assert!(
            [text, "<script>", "]]>\\u{1b}"].iter().all(|text| texts.contains(text)),
            "{texts:?}"
        );
        assert_eq!(elements(&svg, "script").count() + dots(&svg, "stranger").len(), 0);
        let place =
            |tip| ["cx", "cy"].map(|name| dots(&svg, tip)[0].attribute(name).unwrap().to_owned());
        assert_eq!([place("<script>"), place("]]>")], [["0.0", "260.0"], ["520.0", "0.0"]]);
    }
}

#[test]
fn both_panels_share_one_scale_and_a_gap_is_grey() {
    let sandbox = Sandbox::with(&[
        ("g.txt", "1 2\n2 3\n3 4\n"),
        ("y.txt", "1 0\n2 1\n4 3\n"),
        ("xy.txt", "0.5 0\n1.5 0\n2.5 1\n3.5 1\n"),
    ]);
    sandbox.ok("smooth g.txt y.txt --clamp --plot p.svg --coords xy.txt");
    let source = sandbox.read("p.svg");
    let svg = Document::parse(&source).unwrap();
    let fills =
        |tip| Vec::from_iter(dots(&svg, tip).iter().map(|dot| dot.attribute("fill").unwrap()));
    assert!(fills("2: 1")[0] == fills("2: 1")[1] && fills("2: 1")[0] != fills("4: 3")[0]);
    assert!(fills("3: no value") == ["#c9c9c9"] && fills("3: 2") != ["#c9c9c9"]);
    sandbox.write("xy.txt", "0.5 0\n1.5 0\n");
    sandbox.fails(
        "smooth g.txt y.txt --clamp --plot p.svg --coords xy.txt",
        1,
        &["xy.txt", "2 rows", "4 nodes"],
    );
    assert_eq!(sandbox.read("p.svg"), source);
}

#[test]
fn fifty_thousand_nodes_make_a_small_file() {
    let sandbox = Sandbox::with(&[]);
    sandbox.ok("generate grid --rows 224 -o g.rsg --signals y.npy");
    sandbox.write(
        "xy.txt",
        (0..224 * 224)
            .map(|node| format!("{node} {} {}\n", node % 224, node / 224))
            .collect::<String>(),
    );
    sandbox.ok("smooth g.rsg y.npy -q 0.5 -o x.npy --plot p.svg --coords xy.txt");
    let source = sandbox.read("p.svg");
    assert_eq!(source.matches("h0").count(), 2 * 224 * 224);
    assert!(
        source.len() < 5_000_000 && Document::parse(&source).unwrap().descendants().count() < 1000
    );
}
