//! The names that columns usually have.

use super::row::Row;

/// The usual names of a role's column. Case and punctuation do not count, nor does a final `id`.
#[derive(Clone, Copy)]
pub struct Names {
    /// Groups of names, from the surest. Those of one group are equally sure.
    pub whole: &'static [&'static str],
    /// Words that may stand within a longer name, as `lat` does in `stop_lat`.
    pub words: &'static str,
}

impl Names {
    pub const fn only(whole: &'static [&'static str]) -> Self {
        Self { whole, words: "" }
    }

    /// How well a name suits: 0 is best, and a word comes after every whole name.
    pub fn rank(self, name: &str) -> Option<usize> {
        let has_word = || words(name).any(|word| is_among(&word, self.words));
        self.rank_of_whole(name).or_else(|| has_word().then_some(self.whole.len()))
    }

    fn rank_of_whole(self, name: &str) -> Option<usize> {
        let name = if name.len() < 48 { simplified(name) } else { return None };
        let stem = name.strip_suffix("id").filter(|stem| stem.len() > 1).unwrap_or(&name);
        self.whole.iter().position(|group| is_among(&name, group) || is_among(stem, group))
    }

    pub fn has(self, name: &str) -> bool {
        self.rank_of_whole(name).is_some()
    }

    /// The first of the columns whose whole name suits best.
    pub fn find(self, header: &[String]) -> Option<usize> {
        let ranked =
            header.iter().zip(0..).filter_map(|(name, at)| Some((self.rank_of_whole(name)?, at)));
        ranked.min().map(|(_, column)| column)
    }
}

/// The groups of [`SOURCE`] and [`TARGET`] correspond, so that `from` goes with `to`.
#[rustfmt::skip]
pub const SOURCE: Names = Names::only(&[
    "source sourcenode", "src", "from fromnode", "node1 nodea id1 vertex1", "citing citingpaper",
    "origin", "start", "head", "initnode", "focal", "row", "u", "i",
]);
#[rustfmt::skip]
pub const TARGET: Names = Names::only(&[
    "target targetnode", "dst", "to tonode", "node2 nodeb id2 vertex2", "cited citedpaper",
    "dest destination", "end", "tail", "termnode", "neighbor neighbour", "col column", "v", "j",
]);
pub const WEIGHT: Names = Names {
    whole: &["weight weights edgeweight", "w", "strength", "similarity", "affinity", "value"],
    words: "weight strength similarity affinity score confidence count counts frequency freq flow \
        trips rating",
};
/// What a column beside the ends may hold that is no weight.
pub const NO_WEIGHT: Names = Names {
    whole: &["ts t datetime"],
    words: "time timestamp date year month week day hour type kind class label layer id index key \
        relation sign capacity",
};
pub const ID: Names = Names {
    whole: &[
        "node vertex",
        "id code name paper user sensor station site place area zone region district county tract \
         fips geoid gene cell",
        "index idx",
    ],
    words: "id node vertex code name sensor station site fips geoid",
};
/// What pandas, R and loggers call the numbers of the rows.
pub const ROW_NUMBER: Names = Names::only(&[
    "unnamed0 unnamed01 index level0 x x1 1 row rownames record fid oid objectid ogcfid",
]);
pub const SET: Names = Names::only(&["set setname geneset seedset column pathway term"]);
/// The names of labels that no feature would have.
pub const SURE_LABEL: Names = Names::only(&["label class classlabel target"]);
pub const LABEL: Names = Names {
    whole: &["label", "class classlabel", "category", "target", "community", "group", "topic", "y"],
    words: "label class",
};
/// The names of ids that are sure to be no ids themselves.
const ID_IN_HEADER: Names = Names::only(&["node id vertex paper userid name index"]);

/// Kinds of things. Ends whose names are of two kinds are two kinds of node.
const KINDS: [&str; 9] = [
    "user customer person member author actor patient student reviewer buyer voter employee",
    "item product movie film book song track artist business game",
    "paper article document doc",
    "gene protein",
    "disease phenotype",
    "drug compound",
    "word tag",
    "group team club company course event project",
    "plant",
];

/// What the ends of edges are, and what tells the two apart.
const NOUNS: &str = "node vertex gene protein interactor symbol name user person member author paper article \
    page url site drug compound disease species item product movie word term entity subject object \
    parent child follower followee friend neighbour neighbor partner sender receiver recipient regulator tf \
    source target origin destination airport station city country county zone region account address actor";
const MARKERS: &str = "preferred official entrez uniprot first second other left right start end from code \
    src dst to id one two a b x y";
#[rustfmt::skip]
const PAIRS: [[&str; 2]; 11] = [
    ["1", "2"], ["a", "b"], ["from", "to"], ["source", "target"], ["src", "dst"], ["start", "end"],
    ["left", "right"], ["first", "second"], ["one", "two"], ["origin", "destination"], ["origin", "dest"],
];

/// Whether a name says what an end of an edge is, as `gene1` and `Interactor B` do.
pub fn is_role(name: &str) -> bool {
    let name = if name.len() < 48 { simplified(name) } else { return false };
    let (mut rest, mut has_noun) = (name.as_str(), false);
    while !rest.is_empty() {
        let longest_among = |words: &str| {
            words.split(' ').filter(|word| rest.starts_with(word)).map(str::len).max()
        };
        let noun = longest_among(NOUNS);
        let digit = rest.starts_with(|c: char| c.is_ascii_digit()).then_some(1);
        let Some(len) = noun.or(longest_among(MARKERS)).or(digit) else { return false };
        has_noun |= noun.is_some();
        rest = &rest[len..];
    }
    has_noun
}

/// Whether two names differ as those of two ends do: `drug_1` and `drug_2`, or `from_stop` and `to_stop`.
pub fn are_pair(first: &str, second: &str) -> bool {
    let (first, second) =
        if first.len() < 64 { (simplified(first), simplified(second)) } else { return false };
    PAIRS.iter().any(|[one, other]| {
        let stems = [
            (first.strip_suffix(one), second.strip_suffix(other)),
            (first.strip_prefix(one), second.strip_prefix(other)),
        ];
        let inside = one.len() > 2 && first.replacen(one, other, 1) == second && first != second;
        inside
            || stems.iter().any(|(stem, same)| {
                stem == same
                    && stem.is_some_and(|stem| stem.matches(char::is_alphabetic).count() > 2)
            })
    })
}

/// Whether the names of two ends are those of different kinds of node, as `user_id` and `item_id` are.
/// `None` if the names do not tell.
pub fn are_two_kinds(first: &str, second: &str) -> Option<bool> {
    let kind = |name: &str| {
        let is_of = |kind: &&str| {
            words(name).any(|word| is_among(word.strip_suffix("id").unwrap_or(&word), kind))
        };
        KINDS.iter().position(is_of)
    };
    if are_pair(first, second) { Some(false) } else { Some(kind(first)? != kind(second)?) }
}

/// Whether a row has two names that are surely those of columns.
pub fn names_columns(row: &Row) -> bool {
    let names = Vec::from_iter(row.iter().take(16));
    let is_known = |name: &&&str| name.len() > 1 && (is_usual(name) || is_role(name));
    names.iter().filter(is_known).count() > 1
        || names.windows(2).any(|pair| are_pair(pair[0], pair[1]))
}

/// A name without its case, spaces and punctuation.
pub fn simplified(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The words of a name in lower case. A capital after a small letter starts one.
pub fn words(name: &str) -> impl Iterator<Item = String> {
    let letters = Vec::from_iter(name.chars().take(64));
    let joins = |a: &char, b: &char| {
        a.is_alphabetic() && b.is_alphabetic() && !(a.is_lowercase() && b.is_uppercase())
    };
    let words = letters.chunk_by(joins).filter(|word| word[0].is_alphabetic());
    Vec::from_iter(words.map(|word| String::from_iter(word).to_lowercase())).into_iter()
}

/// Whether a word is in a list that has spaces between its words.
pub fn is_among(word: &str, list: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| listed == word)
}

/// Whether a name says that its numbers are lengths, as `dist_m` and `travel_time` do.
pub fn says_length(name: &str) -> bool {
    let whole = simplified(name);
    let has = |parts: &[&str]| parts.iter().any(|part| whole.contains(part));
    (has(&["distance", "length", "metre", "meter", "traveltime", "duration"])
        || words(name).any(|word| is_among(&word, "dist len km miles cost minutes")))
        && !has(&["inv", "param"])
}

/// Whether a name is usual for any column.
pub fn is_usual(name: &str) -> bool {
    [SOURCE, TARGET, WEIGHT, ID_IN_HEADER, LABEL].iter().any(|usual| usual.has(name))
}
