//! Sizes of memory: what the machine has, what the process holds, and refusing what cannot fit.

use std::sync::OnceLock;

use super::cgroup;
use crate::{Error, Result};

/// The program itself, its stacks and its small buffers.
pub const BASE_BYTES: u64 = 24_000_000;

fn kibibytes(file: &str, key: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    Some(text.split_once(key)?.1.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

/// The memory of the machine, or of the process's control group; unlimited where the system does
/// not tell.
pub fn installed() -> u64 {
    static INSTALLED: OnceLock<u64> = OnceLock::new();
    *INSTALLED.get_or_init(|| {
        let group = cgroup::memory_limit("/".as_ref());
        kibibytes("/proc/meminfo", "MemTotal:").into_iter().chain(group).min().unwrap_or(1 << 60)
    })
}

/// What the process holds now, mapped files included.
pub fn resident() -> Option<u64> {
    kibibytes("/proc/self/status", "VmRSS:")
}

/// The most that the process has held, mapped files included.
pub fn peak() -> Option<u64> {
    kibibytes("/proc/self/status", "VmHWM:")
}

/// Fails with the size that `job` needs, if that is above the limit.
pub fn require(needed: u64, limit: u64, job: &str) -> Result<()> {
    if needed <= limit {
        return Ok(());
    }
    // The margin covers the small differences from one run to the next.
    let needed = needed.saturating_add(needed / 50 + 2_000_000);
    Err(Error::MemoryLimit { path: None, job: job.into(), needed, limit })
}

/// Fails unless so many bytes fit the limit, beside what the process holds now.
pub fn require_more(bytes: u64, limit: u64, job: &str) -> Result<()> {
    require(bytes.saturating_add(resident().unwrap_or(0) + BASE_BYTES / 2), limit, job)
}

/// Reads a size such as `600M`, `1.5GB` or `2GiB`. Without an `i`, the units are powers of 1000.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number: Option<f64> = text[..text.len() - unit.len()].parse().ok();
    let unit = unit.trim().trim_end_matches('b');
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix);
    let bytes = number.zip(power).map(|(number, power)| number * base.powi(power as i32));
    bytes.map(|bytes| bytes.min(1e18) as u64).ok_or("give a size such as 600M, 8G or 2GiB")
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_take_decimal_and_binary_units() {
        assert_eq!(
            ["600M", "1.5 GB", "2GiB", "512"].map(parse_size),
            [600_000_000, 1_500_000_000, 2 << 30, 512].map(Ok)
        );
        assert!(["", "M", "-1G", "5 apples"].iter().all(|text| parse_size(text).is_err()));
    }
}
