//! Rows and columns that sum the others up, and those that the user leaves out.

use super::error::{ReadError, ReadErrorKind, excerpt};
use super::selection::Selection;
use crate::matrix::{Labelled, Matrix};
use crate::warning::Warning;

/// What HTSeq, STAR and HUMAnN call the reads that they could not assign.
const UNASSIGNED: [&str; 10] = [
    "no_feature",
    "ambiguous",
    "too_low_aQual",
    "not_aligned",
    "alignment_not_unique",
    "unmapped",
    "multimapping",
    "noFeature",
    "UNMAPPED",
    "UNINTEGRATED",
];
const TOTALS: [&str; 12] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "all",
    "overall",
    "mean",
    "average",
    "summe",
    "gesamt",
    "rowsums",
    "colsums",
];

/// The indices of the rows or columns to leave out: those that the user has `asked` for and, if
/// `detect`, those that count unassigned reads.
pub fn left_out(
    labels: Option<&[String]>,
    count: usize,
    option: &str,
    asked: Option<&Selection>,
    detect: bool,
) -> Result<Vec<usize>, ReadError> {
    let asked =
        asked.map(|asked| asked.find(option, count, |at| Some(&*labels?[at]))).transpose()?;
    let detect = detect && asked.as_ref().is_none_or(|asked| !asked.is_empty());
    let mut lines =
        [asked.unwrap_or_default(), labels.filter(|_| detect).map(unassigned).unwrap_or_default()]
            .concat();
    lines.sort_unstable();
    lines.dedup();
    match lines.len() < count {
        true => Ok(lines),
        false => Err(ReadError::new(
            ReadErrorKind::BadOption,
            format!("nothing is left of the matrix; change `{option}`"),
        )),
    }
}

fn unassigned(labels: &[String]) -> Vec<usize> {
    let bare = |at: usize| match ["X__", "__", "N_"]
        .iter()
        .find_map(|prefix| labels[at].strip_prefix(prefix))
    {
        // Other text columns may have been appended to the label, so only its first word counts.
        Some(rest) => rest.split(' ').next().unwrap_or(rest),
        None => &labels[at],
    };
    let known = Vec::from_iter((0..labels.len()).filter(|&at| UNASSIGNED.contains(&bare(at))));
    // A label such as `ambiguous` may be an ordinary word, so at least one label must be
    // unmistakable.
    let is_telling = |&at: &usize| labels[at].contains('_') || labels[at].starts_with('U');
    if known.iter().any(is_telling) { known } else { Vec::new() }
}

/// Warns of a first or last row or column that is labelled as a total, or that equals the sum of
/// the others.
pub fn totals(Labelled { matrix, labels }: &Labelled) -> Vec<Warning> {
    let ((rows, cols), mut warnings) = (matrix.shape(), Vec::new());
    for (what, labels, count, width) in
        [("row", &labels.rows, rows, cols), ("column", &labels.cols, cols, rows)]
    {
        let Some(labels) = labels.as_ref().filter(|_| count > 1) else { continue };
        let cell =
            |line, at| if what == "row" { matrix.get(line, at) } else { matrix.get(at, line) };
        let is_sum = |line: usize| {
            let adds_up = |at| {
                let others: f64 =
                    (0..count).filter(|&other| other != line).map(|other| cell(other, at)).sum();
                others == cell(line, at)
            };
            matches!(matrix, Matrix::Dense(_))
                && count >= 4
                && width >= 3
                && (0..width).any(|at| cell(line, at) > 0.0)
                && (0..width).all(adds_up)
        };
        let is_named = |line: usize, names: &[&str]| {
            names.iter().any(|name| labels[line].eq_ignore_ascii_case(name))
        };
        let found = [(count - 1, &TOTALS[..]), (0, &TOTALS[..3])]
            .into_iter()
            .find(|&(line, names)| is_named(line, names) || is_sum(line));
        warnings.extend(found.map(|(line, _)| Warning::new("total_included", format!(
            "the {what} {} looks like a total or a mean of the others, and was read as data; `ignore_{what}s` leaves it out", excerpt(labels[line].as_bytes())))));
    }
    warnings
}
