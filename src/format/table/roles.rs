//! The one resolver of columns. A job lists its roles, and this gives each its column.
//!
//! Columns that flags name are taken first, and no column has two roles. Among the free columns whose
//! values suit a role, a usual name counts before a usual word, and that before the values alone. If two
//! columns suit equally and would give different results, the error names both and the flag that decides.

use super::column_names::Names;
use super::{Rows, Table};
use crate::Result;
use crate::messages::{listed, quoted};
use crate::terms::Term;

/// What speaks for a column, beside its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// Its whole name is a usual one.
    Name,
    /// A word of its name is.
    Word,
    None,
}

/// What a job needs a column for.
#[derive(Clone, Copy)]
pub struct Role<'a> {
    /// What the column holds, as messages say it: "the ids".
    pub noun: &'static str,
    /// The option that names the column.
    pub flag: Term,
    pub names: Names,
    /// Whether the values of a column suit the role, given what its name says.
    pub suits: &'a dyn Fn(&Table, usize, Evidence) -> bool,
    /// Whether the first of two columns tells all that the second does, so that the choice is no guess.
    pub covers: &'a dyn Fn(&Table, usize, usize) -> bool,
}

/// For [`Role::covers`]: whether two columns have the same fields.
pub fn are_equal(table: &Table, first: usize, second: usize) -> bool {
    table.sample.iter().all(|row| row.get(first) == row.get(second))
}

impl Table {
    /// Takes the columns that a flag names, by their headers or by their positions from 1. The name of a
    /// column of vectors stands for all their elements.
    pub fn claim(&mut self, flag: Term, names: &[String]) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for name in names {
            match &self.rows {
                Rows::Typed(typed) if !typed.elements_of(name).is_empty() => {
                    columns.extend(typed.elements_of(name))
                }
                _ => columns.push(self.named(flag, name)?),
            }
        }
        for &column in &columns {
            if let Some(other) = self.roles[column].replace(flag).filter(|&other| other != flag) {
                let name = self.column_name(column);
                return Err(self.error(format!(
                    "{other} and {flag} both name {name}; give each a column of its own"
                )));
            }
        }
        Ok(columns)
    }

    /// Takes the one column that a flag names, if it names any.
    pub fn claim_one(&mut self, flag: Term, name: Option<&str>) -> Result<Option<usize>> {
        let names = Vec::from_iter(name.map(String::from));
        Ok(self.claim(flag, &names)?.first().copied())
    }

    /// The column of a name or a position, whether or not it has a role.
    pub fn named(&self, flag: Term, name: &str) -> Result<usize> {
        let names = self.header.as_deref().unwrap_or_default();
        let position = || name.parse::<usize>().ok()?.checked_sub(1).filter(|&at| at < self.width);
        let exact = names.iter().position(|known| known == name);
        let loose = || names.iter().position(|known| known.to_lowercase() == name.to_lowercase());
        exact.or_else(loose).or_else(position).ok_or_else(|| {
            let known = if names.is_empty() { String::new() } else { listed(names) + ", or " };
            self.error(format!(
                "{flag} {}: there is no such column; use {known}a position from 1 to {}",
                quoted(name),
                self.width
            ))
        })
    }

    /// The free column that suits a role best, which is not yet taken for it.
    pub fn candidate(&self, role: Role<'_>) -> Result<Option<usize>> {
        let ranked = (0..self.width).filter(|&column| self.is_free(column)).filter_map(|column| {
            let rank = role.names.rank(self.name_of(column));
            let evidence = match rank {
                Some(rank) if rank < role.names.whole.len() => Evidence::Name,
                Some(_) => Evidence::Word,
                None => Evidence::None,
            };
            (role.suits)(self, column, evidence).then_some((rank.unwrap_or(usize::MAX), column))
        });
        let mut ranked = Vec::from_iter(ranked);
        ranked.sort_unstable();
        let Some(best) = ranked.chunk_by(|a, b| a.0 == b.0).next() else { return Ok(None) };
        let best = Vec::from_iter(best.iter().map(|&(_, column)| column));
        let rival = |&column: &usize| {
            best.iter().find(|&&other| other != column && !(role.covers)(self, column, other))
        };
        match (best.iter().find(|column| rival(column).is_none()), rival(&best[0])) {
            (None, Some(&second)) => Err(self.two_readings(role, best[0], second)),
            (unrivalled, _) => Ok(unrivalled.copied()),
        }
    }

    /// Takes the free column that suits a role best.
    pub fn assign(&mut self, role: Role<'_>) -> Result<Option<usize>> {
        self.candidate(role).inspect(|&column| self.take(role.flag, column))
    }

    /// Gives some columns the role of a flag.
    pub fn take(&mut self, flag: Term, columns: impl IntoIterator<Item = usize>) {
        columns.into_iter().for_each(|column| self.roles[column] = Some(flag));
    }

    /// Takes their role away from some columns.
    pub fn release(&mut self, columns: impl IntoIterator<Item = usize>) {
        columns.into_iter().for_each(|column| self.roles[column] = None);
    }

    pub fn is_free(&self, column: usize) -> bool {
        self.roles[column].is_none()
    }

    /// The columns that have the role of a flag, in the order of the table.
    pub fn columns_of(&self, flag: Term) -> Vec<usize> {
        (0..self.width).filter(|&column| self.roles[column] == Some(flag)).collect()
    }

    /// The columns that have no role, and are no index of the rows.
    pub fn leftover(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (0..self.width).filter(|&column| self.is_free(column) && !self.is_index(column))
    }

    /// The refusal to choose between two columns.
    pub fn two_readings(&self, role: Role<'_>, first: usize, second: usize) -> crate::Error {
        self.error(format!(
            "{} may be in {} or in {}; say which with {}",
            role.noun,
            self.column_name(first),
            self.column_name(second),
            role.flag
        ))
    }
}
