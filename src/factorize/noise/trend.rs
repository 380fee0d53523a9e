//! How something varies with the fitted value, without a formula for it.

const MOST_BINS: usize = 16;
/// A median of so many residuals is good to a tenth.
const LEAST_IN_BIN: usize = 200;

/// Straight lines through points of a level and a value, in rising order of level.
#[derive(Clone)]
pub struct Trend {
    knots: Vec<(f64, f64)>,
    /// Beyond the last.
    slope: f64,
}

impl Trend {
    pub fn constant(value: f64) -> Self {
        Self { knots: vec![(0.0, value)], slope: 0.0 }
    }

    /// Cuts the `points`, each a level and an item, into equal bins, and has `typical` sum up each
    /// bin's items.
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
        // The largest levels are few and far between. No noise grows faster than they do.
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

    /// Level beyond the last point.
    pub fn within(&self, level: f64) -> f64 {
        self.at(level.min(self.knots[self.knots.len() - 1].0))
    }

    pub fn least(&self) -> f64 {
        self.knots.iter().fold(f64::INFINITY, |least, knot| least.min(knot.1))
    }
}

/// Between the two values that are nearest to it. Zero if there are none.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    let place = share * last as f64;
    let (_, below, rest) = values.select_nth_unstable_by(place as usize, f64::total_cmp);
    let above = rest.iter().copied().reduce(f64::min).unwrap_or(*below);
    *below + place.fract() * (above - *below)
}

/// Zero if there are none.
pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}
