//! The engine's messages name the command's flags. Here they get Python's arguments.

const PHRASES: [(&str, &str); 14] = [
    (" (see --values)", ""),
    (" (see --sets)", ""),
    ("--transpose", "its transpose"),
    ("--edge-header", "--header"),
    ("--header yes or no", "header=True or False"),
    ("--header yes", "header=True"),
    ("--header no", "header=False"),
    ("--decimal-comma", "decimal_comma=True"),
    ("--directed", "directed=True"),
    ("--duplicates max, sum or mean", "duplicates='max', 'sum' or 'mean'"),
    ("import it again", "make it again"),
    ("`rsforest import`", "Graph.save"),
    ("`rsforest knn`", "Graph.from_points"),
    ("(--tol)", "(tol=)"),
];
/// The flags that take text. Anything else that looks like a flag may be a user's id or path.
const ARGUMENTS: [&str; 13] = [
    "duplicates",
    "format",
    "header",
    "id",
    "label",
    "memory",
    "metric",
    "missing-ids",
    "order",
    "separator",
    "source",
    "target",
    "weight",
];
/// What follows a flag that is named without a value.
const PROSE: [&str; 6] = ["and", "if", "or", "to", "with", "names"];

pub fn in_python(message: &str) -> String {
    let message =
        PHRASES.iter().fold(message.to_owned(), |text, (flag, own)| text.replace(flag, own));
    let (mut words, mut result) = (message.split(' ').peekable(), Vec::new());
    while let Some(word) = words.next() {
        let (flag, mark) = without_mark(word);
        let Some(name) = flag.strip_prefix("--").filter(|name| ARGUMENTS.contains(name)) else {
            result.push(word.to_owned());
            continue;
        };
        let name = name.replace('-', "_");
        result.push(
            match words.next_if(|next| mark.is_empty() && !PROSE.contains(next)).map(without_mark) {
                Some((value, "")) if words.peek().is_some_and(|next| next.starts_with("--")) => {
                    format!("{name}='{value}',")
                }
                Some((value, mark)) => format!("{name}='{value}'{mark}"),
                None => format!("{name}={mark}"),
            },
        );
    }
    result.join(" ")
}

/// A word, and the punctuation after it.
fn without_mark(word: &str) -> (&str, &str) {
    word.split_at(word.trim_end_matches([',', ';', '.', ')']).len())
}
