//! The colours of values and of classes.

/// A node without a value or a class.
pub const NONE: &str = "#c9c9c9";
/// The shades of a scale. More could not be told apart.
pub const SHADES: usize = 48;

/// From dark blue through green to yellow. The lightness rises all the way, so the order survives
/// grey print and colour blindness.
const RAMP: [[f64; 3]; 5] =
    [[48., 18., 96.], [44., 88., 150.], [30., 146., 140.], [110., 196., 84.], [244., 218., 40.]];
/// Far apart for the first few classes.
const HUES: [f64; 8] = [212., 28., 130., 350., 275., 178., 52., 315.];

fn hex(channels: [f64; 3]) -> String {
    let [red, green, blue] = channels.map(|channel| channel.round() as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

pub fn of_shade(shade: usize) -> String {
    let place = shade as f64 / (SHADES - 1) as f64 * (RAMP.len() - 1) as f64;
    let low = (place as usize).min(RAMP.len() - 2);
    hex([0, 1, 2].map(|c| RAMP[low][c] + (place - low as f64) * (RAMP[low + 1][c] - RAMP[low][c])))
}

/// Each lap of the hues is turned a little, and is lighter or darker than the last.
pub fn of_class(class: usize) -> String {
    let lap = class / HUES.len();
    let (hue, lightness) =
        (HUES[class % HUES.len()] + 17.0 * lap as f64, [0.46, 0.72, 0.28][lap % 3]);
    let swing = 0.72 * f64::min(lightness, 1.0 - lightness);
    hex([0.0, 8.0, 4.0].map(|offset| {
        let sector = (offset + hue / 30.0) % 12.0;
        255.0 * (lightness - swing * (sector - 3.0).min(9.0 - sector).clamp(-1.0, 1.0))
    }))
}

/// Maps values to shades. It spans all but the most extreme hundredth at each end.
pub struct Scale {
    pub ends: [f64; 2],
    /// Whether any value lies beyond each end.
    pub is_cut: [bool; 2],
}

impl Scale {
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<_> = values.filter(|value| value.is_finite()).collect();
        values.sort_unstable_by(f64::total_cmp);
        let inset = |ranks: usize| {
            [ranks, values.len().saturating_sub(ranks + 1)]
                .map(|rank| values.get(rank).copied().unwrap_or(0.0))
        };
        let (whole, inner) = (inset(0), inset(values.len() / 100));
        let ends = if inner[0] < inner[1] { inner } else { whole };
        Self { ends, is_cut: [0, 1].map(|end| ends[end] != whole[end]) }
    }

    pub fn shade(&self, value: f64) -> Option<usize> {
        let [low, high] = self.ends.map(|end| end / 2.0);
        let place = if low < high { (value / 2.0 - low) / (high - low) } else { 0.5 };
        (!value.is_nan()).then(|| ((place * SHADES as f64) as usize).min(SHADES - 1))
    }
}
