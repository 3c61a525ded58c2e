//! Which labels are no label, and which spellings are one class or one level.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

use crate::format::table::column_names::is_among;
use crate::format::table::marks::{NameKind, far_marks, float_as_integer};
use crate::format::table::{is_gap, is_number};
use crate::messages::{counted, quoted, warning};
use crate::terms::{KEEP_CASE, SCORE_EACH_LABEL, UNLABELLED};

/// Nobody calls a class so.
const PLACEHOLDERS: &str = "? ?? -1 -1.0 unlabelled unlabeled n.a. n/a (blank)";
/// These may be classes too.
const DOUBTFUL: &str = "none null nan unknown unassigned missing - .";
/// The class that PyTorch's losses skip, and the one that surveys give for no answer.
const SKIPPED: [f64; 2] = [-100.0, -9.0];

/// A distinct label, and the rows that have it.
pub type Tally<'a> = (&'a str, usize);

/// What the distinct labels of a job stand for.
pub struct Classes {
    /// The position of the label that names each class: in numeric order if all are integers, otherwise alphabetical.
    pub named_by: Vec<usize>,
    /// The class of each label, unless it is a mark for no label.
    pub of_label: Vec<Option<u32>>,
    /// What was taken for no label, or for the same class.
    pub clauses: Vec<String>,
}

impl Classes {
    /// `marks` are the user's own marks for no label, which replace the usual ones. `has_few_rows` says that
    /// many nodes are unlabelled by having no row.
    pub fn of(
        labels: &[Tally<'_>],
        marks: Option<&[String]>,
        has_few_rows: bool,
        keeps_case: bool,
    ) -> Result<Self, String> {
        let is_mark = match marks {
            None => usual_marks(labels, has_few_rows)?,
            Some(marks) => {
                let is_same = |mark: &String, label: &str| {
                    mark == label || mark.parse::<f64>().is_ok_and(|mark| label.parse() == Ok(mark))
                };
                let is_given = |label: &str| {
                    label.trim().is_empty() || marks.iter().any(|mark| is_same(mark, label))
                };
                labels.iter().map(|label| is_given(label.0)).collect()
            }
        };
        let mut classes = Self::merged(labels, &is_mark, keeps_case)?;
        let names = Vec::from_iter(classes.named_by.iter().map(|&place| labels[place].0));
        let marked = list_of_labels(&names, &[';', ',', '|'], 0);
        if let Some(list) = marked.or_else(|| list_of_labels(&names, &[' ', '/', '+'], 2)) {
            return Err(format!(
                "{} lists several labels for one node; keep one, or {SCORE_EACH_LABEL}",
                quoted(list)
            ));
        }
        if marks.is_none() && names.contains(&"NA") {
            classes.clauses.push(warning(format!("'NA' is taken for a class (see {UNLABELLED})")));
        }
        let marks = (0..labels.len()).filter(|&place| is_mark[place]).map(|place| labels[place]);
        let written = Vec::from_iter(marks.filter(|mark| !mark.0.is_empty()));
        classes.clauses.extend(written.first().map(|(example, _)| {
            let count = counted(written.iter().map(|mark| mark.1).sum::<usize>(), "placeholder");
            format!("{count}, such as {}, read as no label (see {UNLABELLED})", quoted(example))
        }));
        Ok(classes)
    }

    /// Makes one class of the labels that differ only in letter case, in white space around them, or as `1` and `1.0` do.
    pub fn merged(
        labels: &[Tally<'_>],
        is_mark: &[bool],
        keeps_case: bool,
    ) -> Result<Self, String> {
        let mut spellings = HashMap::<String, Vec<usize>>::new();
        for place in (0..labels.len()).filter(|&place| !is_mark[place]) {
            spellings.entry(spelling_key(labels[place].0, keeps_case)).or_default().push(place);
        }
        let mut spellings = Vec::from_iter(spellings.into_values());
        for places in &mut spellings {
            places.sort_by_key(|&place| {
                (labels[place].0.len(), Reverse(labels[place].1), labels[place].0)
            });
        }
        spellings
            .sort_by_key(|places| (labels[places[0]].0.parse::<i64>().ok(), labels[places[0]].0));
        let (mut of_label, mut clauses) = (vec![None; labels.len()], Vec::new());
        for (class, places) in (0..).zip(&spellings) {
            places.iter().for_each(|&place| of_label[place] = Some(class));
            let name = labels[places[0]].0;
            let mut others = places.iter().map(|&place| labels[place].0.trim());
            let Some(other) = others.find(|&other| other != name.trim() && !is_number(other))
            else {
                continue;
            };
            let both = format!("{} and {}", quoted(name), quoted(other));
            // Among short codes, such as the genotypes Aa and aa, the case often has a meaning.
            if name.chars().count() <= 2 {
                return Err(format!(
                    "{both} differ only in letter case; spell them alike, or pass {KEEP_CASE} if they are meant to differ"
                ));
            }
            clauses.push(warning(format!("{both} are taken for the same (see {KEEP_CASE})")));
        }
        clauses.truncate(1);
        Ok(Self { named_by: spellings.iter().map(|places| places[0]).collect(), of_label, clauses })
    }
}

/// What all spellings of a name share. White space around it does not count, and `1.0` is `1`.
pub fn spelling_key(name: &str, keeps_case: bool) -> String {
    let exact = float_as_integer(name).unwrap_or_else(|| name.trim().nfc().collect());
    if keeps_case { exact } else { exact.to_lowercase() }
}

/// For each label, whether it is a usual mark for no label.
fn usual_marks(labels: &[Tally<'_>], has_few_rows: bool) -> Result<Vec<bool>, String> {
    let is_word_for_none = |label: &str| is_gap(label) || is_among(&label.to_lowercase(), DOUBTFUL);
    let names = || labels.iter().map(|label| label.0);
    let are_numbers = names()
        .all(|label| is_number(label) || is_word_for_none(label) || is_among(label, PLACEHOLDERS));
    let kind = NameKind::of(names());
    let far = far_marks(names().filter_map(|label| label.parse().ok()));
    let is_plain_mark = |label: &str| match label.parse::<f64>() {
        Ok(value) if are_numbers => value.is_nan() || far.contains(&value),
        _ if are_numbers => true,
        _ => {
            kind.is_missing(label.trim())
                || is_among(&label.to_lowercase(), PLACEHOLDERS)
                || far_marks(label.parse().into_iter()).iter().any(|&mark| mark < 0.0)
        }
    };
    let mut is_mark = Vec::from_iter(names().map(is_plain_mark));
    let has_other_mark = has_few_rows || is_mark.contains(&true);
    let left = || (0..labels.len()).filter(|&place| !is_mark[place]).map(|place| labels[place]);
    if !are_numbers {
        let doubtful = left().find(|label| is_among(&label.0.to_lowercase(), DOUBTFUL));
        return match doubtful.filter(|_| !has_other_mark) {
            None => Ok(is_mark),
            Some((label, _)) => Err(format!(
                "{} may be a class, or the mark for no label; name it with {UNLABELLED} if it is the mark, or else name another, such as NA",
                quoted(label)
            )),
        };
    }
    let values = Vec::from_iter(
        left().filter_map(|(label, count)| Some((label.parse::<f64>().ok()?, count))),
    );
    let mark = negative_mark(&values, is_mark.contains(&true), has_few_rows)?;
    for (label, is_mark) in names().zip(&mut is_mark) {
        *is_mark |= label.parse().ok().is_some_and(|value: f64| Some(value) == mark);
    }
    Ok(is_mark)
}

/// The one negative number among some labels, if it is their mark for no label and no class.
fn negative_mark(
    values: &[(f64, usize)],
    has_gaps: bool,
    has_few_rows: bool,
) -> Result<Option<f64>, String> {
    let count = |test: &dyn Fn(f64) -> bool| {
        values.iter().filter(|tally| test(tally.0)).map(|tally| tally.1).sum::<usize>()
    };
    let (all, negatives) = (count(&|_| true), count(&|value| value < 0.0));
    let [minus_ones, zeros, ones] = [-1.0, 0.0, 1.0].map(|wanted| count(&|value| value == wanted));
    let may_be_signs = ones > 0 && minus_ones + zeros + ones == all;
    let skipped = SKIPPED.into_iter().find(|&mark| negatives == count(&|value| value == mark));
    Ok(if negatives > 0 && skipped.is_some() {
        skipped
    } else if negatives > minus_ones || (may_be_signs && (zeros == 0 || has_gaps)) {
        None
    } else if !may_be_signs || minus_ones == 0 || 2 * minus_ones > all {
        Some(-1.0)
    } else if has_few_rows {
        None
    } else if zeros >= 2 * (minus_ones + ones) && minus_ones <= 3 * ones {
        // With the classes ±1, most nodes would be 0, and neither class far rarer than the other.
        return Err(format!(
            "the classes may be 0 and 1, or −1 and +1; say with {UNLABELLED} whether -1 or 0 is no label, or name nan if all three are classes"
        ));
    } else {
        Some(-1.0)
    })
}

/// A class that lists others, as `a;b` and `['a', 'b']` do. Two of its parts must also stand alone, or both first
/// and later in a list. So `Paris, TX` is one name. The classes must be more than `excess` times the parts.
fn list_of_labels<'a>(classes: &[&'a str], separators: &[char], excess: usize) -> Option<&'a str> {
    let parts = |class: &'a str| {
        let is_interval =
            class.starts_with('(') != class.ends_with(')') && class.contains(['[', ']']);
        let parts = class
            .split(if is_interval { &[] } else { separators })
            .map(|part| part.trim_matches([' ', '[', ']', '{', '}', '(', ')', '\'', '"']));
        Vec::from_iter(parts.filter(|part| !part.is_empty()))
    };
    let lists = Vec::from_iter(classes.iter().map(|class| parts(class)));
    let (alone, several): (Vec<_>, Vec<_>) = lists.iter().partition(|list| list.len() < 2);
    let alone = HashSet::<_>::from_iter(alone.into_iter().flatten());
    let first = HashSet::<_>::from_iter(several.iter().map(|list| &list[0]));
    let later = HashSet::<_>::from_iter(several.iter().flat_map(|list| &list[1..]));
    let is_label =
        |part: &&str| alone.contains(part) || (first.contains(part) && later.contains(part));
    let is_list = |list: &Vec<&str>| list.iter().filter(|part| is_label(part)).count() >= 2;
    let are_many = classes.len() > excess * HashSet::<_>::from_iter(lists.iter().flatten()).len();
    lists.iter().position(is_list).filter(|_| are_many).map(|place| classes[place])
}

#[cfg(test)]
mod tests {
    use super::Classes;

    /// The names of the classes among some labels.
    fn classes(labels: &str) -> Result<String, String> {
        let mut all = Vec::from_iter(labels.split(','));
        all.sort_unstable();
        let tallies = Vec::from_iter(all.chunk_by(|a, b| a == b).map(|same| (same[0], same.len())));
        let found = Classes::of(&tallies, None, false, false)?;
        Ok(Vec::from_iter(found.named_by.iter().map(|&place| tallies[place].0)).join(","))
    }

    #[test]
    fn a_mark_is_told_from_a_class_by_the_other_labels() {
        for (labels, expected) in [
            ("0,-1,-1,1,2", "0,1,2"),
            ("0,-1,-1,-1,1", "0,1"),
            ("1,,,-1", "-1,1"),
            ("1,-1,-1", "-1,1"),
            ("-2,-1,0,1,2", "-2,-1,0,1,2"),
            ("0,1,-100,-999,?", "0,1"),
            ("0,1,-9223372036854775808", "0,1"),
            ("cat,?,-1,-999,dog", "cat,dog"),
            ("None,Mild,", "Mild,None"),
            ("spam,spam,Spam,ham", "ham,spam"),
            ("10,9,9.0", "9,10"),
        ] {
            assert_eq!(classes(labels).as_deref(), Ok(expected), "{labels}");
        }
    }

    #[test]
    fn two_readings_are_refused() {
        for (labels, cause) in
            [("1,0,0,0,0,-1", "-1 or 0"), ("a,unknown,b", "unknown"), ("Aa,aa", "case")]
        {
            assert!(classes(labels).unwrap_err().contains(cause), "{labels}");
        }
    }
}
