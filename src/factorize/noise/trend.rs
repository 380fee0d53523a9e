//! A piecewise linear estimate of how some quantity, such as the noise, varies with the fitted
//! value. The fitted value is called the level here.

const MOST_BINS: usize = 16;
/// The median of this many residuals is accurate to about a tenth.
const LEAST_IN_BIN: usize = 200;

/// A piecewise linear function of the level.
#[derive(Clone)]
pub struct Trend {
    /// Pairs of a level and the function's value there, in rising order of level.
    knots: Vec<(f64, f64)>,
    /// The function's slope beyond the last knot.
    slope: f64,
}

impl Trend {
    pub fn constant(value: f64) -> Self {
        Self { knots: vec![(0.0, value)], slope: 0.0 }
    }

    /// Sorts the `points`, each a level and an item, into bins of equal count. Each bin gives a
    /// knot at its median level, whose value `typical` computes from the bin's items. `None` if
    /// there are no points.
    pub fn through<T: Copy>(
        mut points: Vec<(f64, T)>,
        typical: impl Fn(&mut [T]) -> f64,
    ) -> Option<Self> {
        points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let bins = (points.len() / LEAST_IN_BIN).clamp(1, MOST_BINS);
        let knot = |bin: &[(f64, T)]| {
            (bin[bin.len() / 2].0, typical(&mut Vec::from_iter(bin.iter().map(|point| point.1))))
        };
        let knots = Vec::from_iter(points.chunks(points.len().div_ceil(bins).max(1)).map(knot));
        let (last, earlier) = (*knots.last()?, knots[knots.len().saturating_sub(4)]);
        // The highest levels are few and far apart, so the trend must be extrapolated to them. The
        // slope is capped, since no noise grows faster than in proportion to the level.
        let slope = ((last.1 - earlier.1) / (last.0 - earlier.0)).max(0.0).min(last.1 / last.0);
        Some(Self { knots, slope: if slope.is_finite() { slope } else { 0.0 } })
    }

    pub fn at(&self, level: f64) -> f64 {
        let above = self.knots.partition_point(|knot| knot.0 <= level);
        let (from, value) = self.knots[above.saturating_sub(1)];
        match self.knots.get(above) {
            _ if above == 0 => value,
            Some((to, next)) => value + (next - value) * ((level - from) / (to - from)),
            None => value + self.slope * (level - from),
        }
    }

    /// Like [`Self::at`], but constant beyond the last knot.
    pub fn within(&self, level: f64) -> f64 {
        self.at(level.min(self.knots[self.knots.len() - 1].0))
    }

    pub fn least(&self) -> f64 {
        self.knots.iter().fold(f64::INFINITY, |least, knot| least.min(knot.1))
    }
}

/// The quantile at this `share`, interpolated between the two nearest values. It is zero if there
/// are no values.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    let place = share * last as f64;
    let (_, below, rest) = values.select_nth_unstable_by(place as usize, f64::total_cmp);
    let above = rest.iter().copied().reduce(f64::min).unwrap_or(*below);
    *below + place.fract() * (above - *below)
}

/// The mean of the values, or zero if there are none.
pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}
