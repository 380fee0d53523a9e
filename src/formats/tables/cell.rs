//! What the text of one cell means.

use crate::formats::common::Decimal;

const MISSING: [&[u8]; 6] = [b"", b"NA", b"N/A", b"#N/A", b"NaN", b"null"];
/// Spaces and apostrophes that group thousands: the no-break ones in UTF-8 and in Windows-1252.
const GROUP_MARKS: [&[u8]; 6] =
    [b" ", b"'", b"\xC2\xA0", b"\xE2\x80\xAF", b"\xE2\x80\x99", b"\xA0"];
/// What people write around a number: %, <, >, $, €, £, a typographic minus, brackets.
const DECORATIONS: &[u8] = b"%<>$\xE2\x82\xAC\x80\xC2\xA3\x88\x92() \xA0";

/// The cell's number, NaN if it is marked missing, or `None` if it is other text.
#[inline]
pub fn value(cell: &[u8], decimal: Decimal) -> Option<f64> {
    if (decimal == Decimal::Point || !cell.contains(&b'.'))
        && let Ok(value) = fast_float2::parse(cell)
    {
        return Some(value);
    }
    if MISSING.iter().any(|mark| mark.eq_ignore_ascii_case(cell)) {
        return Some(f64::NAN);
    }
    localised(cell, decimal).or_else(|| fortran(cell).filter(|_| decimal == Decimal::Point))
}

/// Parses Fortran's notation, such as `1.5D+01`, or `1.5000-101` where a three-digit exponent
/// displaces the letter. The point is required, since `1D5` is more likely the name of a well on a
/// plate.
fn fortran(cell: &[u8]) -> Option<f64> {
    let point = cell.iter().position(|&byte| byte == b'.')?;
    let (mantissa, rest) =
        cell.split_at(point + cell[point..].iter().position(|byte| b"DdQq+-".contains(byte))?);
    let exponent = match rest {
        [b'+' | b'-', b'1'..=b'3', _, _] if mantissa.len() > point + 4 => rest,
        [b'+' | b'-', ..] => return None,
        _ => &rest[1..],
    };
    fast_float2::parse([mantissa, b"e", exponent].concat()).ok()
}

/// The fast path for a cell of plain digits with at most one point. Returns the number, and whether
/// it has a point. With at most 15 digits, both the digits and the power of ten are exact in `f64`,
/// so one division rounds correctly.
#[inline]
pub fn short_decimal(cell: &[u8]) -> Option<(f64, bool)> {
    const POWERS: [f64; 15] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    if !(1..=15).contains(&cell.len()) || cell == b"." {
        return None;
    }
    let (mut digits, mut decimals) = (0_i64, None);
    for (at, &byte) in cell.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = 10 * digits + i64::from(byte - b'0'),
            b'.' if decimals.is_none() => decimals = Some(cell.len() - 1 - at),
            _ => return None,
        }
    }
    Some(
        decimals
            .map_or((digits as f64, false), |decimals| (digits as f64 / POWERS[decimals], true)),
    )
}

/// A number with a decimal comma, or with its thousands in proper groups.
fn localised(cell: &[u8], decimal: Decimal) -> Option<f64> {
    let (point, grouping) = if decimal == Decimal::Point { (b'.', b",") } else { (b',', b".") };
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let sign = usize::from(matches!(cell.first()?, b'-' | b'+'));
    let leading = digits(&cell[sign..]);
    let (mut plain, mut rest) = (cell[..sign + leading].to_vec(), &cell[sign + leading..]);
    if (1..=3).contains(&leading) && cell[sign] != b'0' {
        let mark =
            GROUP_MARKS.into_iter().chain([&grouping[..]]).find(|mark| rest.starts_with(mark));
        while let Some(group) =
            mark.and_then(|mark| rest.strip_prefix(mark)).filter(|group| digits(group) == 3)
        {
            plain.extend(&group[..3]);
            rest = &group[3..];
        }
    }
    if rest.contains(&grouping[0]) || rest.ends_with(b",") {
        return None;
    }
    plain.extend(rest.iter().map(|&byte| if byte == point { b'.' } else { byte }));
    fast_float2::parse(plain).ok()
}

/// Whether the writer meant a number, even one that we refuse, such as `5%` or `<0.1`.
pub fn is_number(cell: &[u8]) -> bool {
    let start = cell.iter().position(|byte| !DECORATIONS.contains(byte)).unwrap_or(0);
    let end = cell.iter().rposition(|byte| !DECORATIONS.contains(byte)).map_or(0, |last| last + 1);
    let reads = |decimal| value(&cell[start..end], decimal).is_some_and(|value| !value.is_nan());
    reads(Decimal::Point) || reads(Decimal::Comma)
}

pub fn is_text(cell: &[u8]) -> bool {
    value(cell, Decimal::Point).is_none() && !is_number(cell)
}

/// Whether a spreadsheet would run this label as a formula, ignoring any apostrophes at its start.
fn is_formula(label: &str) -> bool {
    let bare = label.trim_start_matches('\'');
    let starts =
        bare.starts_with(['\t', '\r']) || bare.trim_start().starts_with(['=', '+', '-', '@']);
    starts && !bare.parse().is_ok_and(f64::is_finite)
}

/// Puts an apostrophe before a label that a spreadsheet would run as a formula, so that it is shown
/// as text.
pub fn escape_formula(label: &str) -> String {
    if is_formula(label) { format!("'{label}") } else { label.to_owned() }
}

/// Undoes [`escape_formula`].
pub fn unescape_formula(label: &str) -> &str {
    label.strip_prefix('\'').filter(|label| is_formula(label)).unwrap_or(label)
}
