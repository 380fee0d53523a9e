//! Tests for patterns that identifiers, axes and dates have, and that measurements seldom do.

pub fn are_whole(numbers: &[f64]) -> bool {
    !numbers.is_empty() && numbers.iter().all(|number| number.fract() == 0.0 && *number >= 0.0)
}

pub fn median(numbers: impl Iterator<Item = f64>) -> f64 {
    let mut numbers = Vec::from_iter(numbers);
    numbers.sort_by(f64::total_cmp);
    numbers.get(numbers.len() / 2).copied().unwrap_or(0.0)
}

/// Strictly rising, or strictly falling.
pub fn are_monotone(numbers: &[f64]) -> bool {
    numbers.len() >= 2 && (numbers.is_sorted_by(|a, b| a < b) || numbers.is_sorted_by(|a, b| a > b))
}

pub fn are_evenly_spaced(numbers: &[f64]) -> bool {
    let step = |at: usize| numbers[at + 1] - numbers[at];
    numbers.len() >= 3
        && step(0) != 0.0
        && (1..numbers.len() - 1).all(|at| (step(at) / step(0) - 1.0).abs() < 1e-6)
}

/// Monotone, in steps that change only slowly, apart from rounding and the odd gap.
pub fn are_an_axis(numbers: &[f64]) -> bool {
    let steps = Vec::from_iter(numbers.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
    let is_rounded_to = |unit: &f64| {
        numbers.iter().all(|number| ((number / unit).round() - number / unit).abs() < 1e-6)
    };
    let rounding = [1.0, 0.1, 0.01, 1e-3]
        .into_iter()
        .find(is_rounded_to)
        .filter(|_| numbers.len() >= 12)
        .unwrap_or(0.0);
    let jumps = steps
        .windows(2)
        .filter(|pair| (pair[1] - pair[0]).abs() > 0.3 * pair[0] + 1.001 * rounding);
    numbers.len() >= 3 && are_monotone(numbers) && jumps.count() <= numbers.len() / 20
}

pub fn are_years(numbers: &[f64]) -> bool {
    are_whole(numbers) && numbers.iter().all(|number| (1800.0..=2200.0).contains(number))
}

/// Whether all are Unix times from 1990 to 2100, in seconds or milli-, micro- or nanoseconds, or
/// all are dates such as 20240131.
pub fn are_timestamps(numbers: &[f64]) -> bool {
    let all =
        |is: &dyn Fn(f64) -> bool| !numbers.is_empty() && numbers.iter().all(|&number| is(number));
    let is_date = |digits: f64| {
        (19e6..21e6).contains(&digits)
            && (101.0..1232.0).contains(&(digits % 1e4))
            && (1.0..32.0).contains(&(digits % 100.0))
    };
    [1.0, 1e3, 1e6, 1e9].iter().any(|unit| all(&|number| (6.3e8..4.1e9).contains(&(number / unit))))
        || [1.0, 1e2, 1e4, 1e6]
            .iter()
            .any(|unit| are_whole(numbers) && all(&|number| is_date(number / unit)))
}

/// Days as spreadsheets, MATLAB and astronomers count them.
pub fn are_serial_dates(numbers: &[f64]) -> bool {
    [25e3..75e3, 7.1e5..7.7e5, 2.4e6..2.5e6]
        .iter()
        .any(|days| !numbers.is_empty() && numbers.iter().all(|number| days.contains(number)))
}
