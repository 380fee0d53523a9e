//! A run of numbers, held in single precision when that loses nothing.

use std::array::from_fn;
use std::ops::Range;

use num_traits::Float;

/// Counts and pixels fit `f32` exactly, which halves what must be stored, loaded and streamed.
#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    F32(Vec<f32>),
    F64(Vec<f64>),
}

/// Evaluates `$body` with `$slice` bound to the numbers in whichever width they have.
macro_rules! with_values {
    ($values:expr, $slice:ident => $body:expr) => {
        match $values {
            $crate::matrix::Values::F32($slice) => $body,
            $crate::matrix::Values::F64($slice) => $body,
        }
    };
}
pub(crate) use with_values;

/// Statistics of some numbers, which one pass over them collects.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Summary {
    pub nonzeros: usize,
    pub missing: usize,
    pub sum: f64,
    pub max: f64,
    /// Zero unless there is a negative number.
    pub min: f64,
}

impl Summary {
    pub fn and(self, other: Self) -> Self {
        Self {
            nonzeros: self.nonzeros + other.nonzeros,
            missing: self.missing + other.missing,
            sum: self.sum + other.sum,
            max: self.max.max(other.max),
            min: self.min.min(other.min),
        }
    }
}

impl Values {
    pub fn len(&self) -> usize {
        with_values!(self, values => values.len())
    }

    /// The bytes of one number.
    #[inline]
    pub fn width(&self) -> usize {
        match self {
            Self::F32(_) => 4,
            Self::F64(_) => 8,
        }
    }

    #[inline]
    pub fn get(&self, at: usize) -> f64 {
        match self {
            Self::F32(values) => values[at].into(),
            Self::F64(values) => values[at],
        }
    }

    /// Sets a number. It is rounded to `f32` if the numbers are held in that.
    pub fn set(&mut self, at: usize, value: f64) {
        match self {
            Self::F32(values) => values[at] = value as f32,
            Self::F64(values) => values[at] = value,
        }
    }

    pub fn gather(&self, places: impl Iterator<Item = usize>) -> Self {
        with_values!(self, values => Vec::from_iter(places.map(|at| values[at])).into())
    }

    pub fn into_f64(self) -> Vec<f64> {
        match self {
            Self::F32(values) => values.into_iter().map(f64::from).collect(),
            Self::F64(values) => values,
        }
    }

    /// Switches to single precision if every number survives it unchanged.
    pub fn narrow(&mut self) {
        if let Self::F64(values) = self
            && fit_f32(values)
        {
            *self = Self::F32(values.iter().map(|&value| value as f32).collect());
        }
    }

    /// Adds numbers at the end, changing to double precision if they need it.
    pub fn append(&mut self, more: &[f64]) {
        if matches!(self, Self::F32(_)) && !fit_f32(more) {
            *self = Self::F64(std::mem::replace(self, Self::F32(Vec::new())).into_f64());
        }
        with_values!(self, values => {
            // Grows eightfold if it can. Each growth copies everything into new pages, whereas
            // capacity that is never touched costs no physical memory.
            if values.capacity() - values.len() < more.len() {
                let lengths = [7 * values.len(), values.len() / 4].map(|spare| spare + more.len());
                let _ = values.try_reserve_exact(lengths[0]).or_else(|_| values.try_reserve_exact(lengths[1]));
            }
        });
        match self {
            Self::F32(values) => values.extend(more.iter().map(|&value| value as f32)),
            Self::F64(values) => values.extend_from_slice(more),
        }
    }

    /// Like [`Self::append`], but adds a range of `more`, and does not allocate far ahead.
    pub fn extend(&mut self, more: &Self, range: Range<usize>) {
        match (&mut *self, more) {
            (Self::F32(own), Self::F32(more)) => own.extend_from_slice(&more[range]),
            (Self::F64(own), Self::F64(more)) => own.extend_from_slice(&more[range]),
            (Self::F64(own), Self::F32(more)) => {
                own.extend(more[range].iter().copied().map(f64::from))
            }
            (Self::F32(own), Self::F64(more)) if fit_f32(&more[range.clone()]) => {
                own.extend(more[range].iter().map(|&value| value as f32));
            }
            (Self::F32(own), Self::F64(_)) => {
                *self = Self::F64(Self::F32(std::mem::take(own)).into_f64());
                self.extend(more, range);
            }
        }
    }

    pub fn zero_missing(&mut self) {
        with_values!(self, values => {
            values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
        });
    }

    pub fn missing(&self) -> usize {
        // Counts in `u32` within each batch, since a counter as narrow as the numbers lets the
        // compiler vectorise the loop.
        with_values!(self, values => values.chunks(1 << 20).map(|batch| {
            batch.iter().map(|value| u32::from(value.is_nan())).sum::<u32>() as usize
        }).sum())
    }

    pub fn first_infinite(&self) -> Option<usize> {
        with_values!(self, values => {
            // A loop that cannot end early vectorises.
            let any = values.iter().fold(false, |any, value| any | value.is_infinite());
            any.then(|| values.iter().position(|value| value.is_infinite()))?
        })
    }

    pub fn summary(&self) -> Summary {
        with_values!(self, values => summarize(values))
    }
}

fn fit_f32(values: &[f64]) -> bool {
    values.iter().all(|&value| f64::from(value as f32) == value || value.is_nan())
}

/// Makes a separate pass for each statistic, over a batch that stays in the cache, so that each
/// loop can be vectorised.
fn summarize<N: Float + Into<f64>>(values: &[N]) -> Summary {
    const LANES: usize = 16;
    let known = |value: N| if value.is_nan() { N::zero() } else { value };
    let (mut summary, mut sums) = (Summary::default(), [0.0; LANES]);
    let [mut max, mut min] = [[N::zero(); LANES]; 2];
    for batch in values.chunks(2048) {
        let count =
            |is: fn(N) -> bool| batch.iter().map(|&value| u32::from(is(value))).sum::<u32>();
        summary.missing += count(N::is_nan) as usize;
        summary.nonzeros += count(|value| value.abs() > N::zero()) as usize;
        let ((vectors, rest), mut last) = (batch.as_chunks::<LANES>(), [N::zero(); LANES]);
        last[..rest.len()].copy_from_slice(rest);
        for vectors in [vectors, &[last]] {
            for vector in vectors {
                max =
                    from_fn(|lane| if vector[lane] > max[lane] { vector[lane] } else { max[lane] });
                min =
                    from_fn(|lane| if vector[lane] < min[lane] { vector[lane] } else { min[lane] });
            }
            for vector in vectors {
                sums = from_fn(|lane| sums[lane] + known(vector[lane]).into());
            }
        }
    }
    let (max, min) =
        (max.into_iter().fold(N::zero(), N::max), min.into_iter().fold(N::zero(), N::min));
    Summary { sum: sums.iter().sum(), max: max.into(), min: min.into(), ..summary }
}

impl From<Vec<f32>> for Values {
    fn from(values: Vec<f32>) -> Self {
        Self::F32(values)
    }
}

impl From<Vec<f64>> for Values {
    fn from(values: Vec<f64>) -> Self {
        Self::F64(values)
    }
}
