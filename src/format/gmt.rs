//! GMT files of gene sets: each line has a name, a description and the members, between tabs.

use std::collections::HashSet;

use super::input::lines::Lines;
use super::input::source::Source;
use crate::Result;
use crate::messages::quoted;

/// Calls `add(set, member)` for every set without a member, and then for each of its members.
pub fn read(source: Source, add: &mut dyn FnMut(&str, Option<&str>)) -> Result<()> {
    let (mut lines, mut line, mut names) = (Lines::new(source)?, String::new(), HashSet::new());
    while lines.next(&mut line)? {
        if line.trim().is_empty() || line.starts_with("# ") {
            lines.pass_over()?;
            continue;
        }
        let mut fields = line.split('\t').map(str::trim);
        let (Some(name), Some(_)) = (fields.next().filter(|name| !name.is_empty()), fields.next())
        else {
            return Err(lines.error("a GMT line has a name, a description and the members, between tabs; mend it, or give a table of set and node"));
        };
        if !names.insert(name.to_owned()) {
            return Err(lines.error(format!(
                "the set {} has a second line; join or rename them",
                quoted(name)
            )));
        }
        add(name, None);
        fields.filter(|member| !member.is_empty()).for_each(|member| add(name, Some(member)));
    }
    Ok(())
}
