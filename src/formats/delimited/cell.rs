//! What the text of one cell means.

const MISSING: [&[u8]; 6] = [b"", b"NA", b"N/A", b"#N/A", b"NaN", b"null"];

/// The cell's number, NaN if it is marked missing, or `None` if it is other text.
#[inline]
pub fn value(cell: &[u8]) -> Option<f64> {
    let missing = || MISSING.iter().any(|mark| mark.eq_ignore_ascii_case(cell)).then_some(f64::NAN);
    fast_float2::parse(cell).ok().or_else(missing)
}

pub fn is_number(cell: &[u8]) -> bool {
    value(cell).is_some_and(|value| !value.is_nan())
}

pub fn is_text(cell: &[u8]) -> bool {
    value(cell).is_none()
}

/// Whether a spreadsheet would run this label as a formula, once any guarding apostrophes are gone.
fn is_formula(label: &str) -> bool {
    let bare = label.trim_start_matches('\'');
    let starts =
        bare.starts_with(['\t', '\r']) || bare.trim_start().starts_with(['=', '+', '-', '@']);
    starts && !bare.parse().is_ok_and(f64::is_finite)
}

/// A label as it is written: a leading apostrophe makes a spreadsheet show a formula as text.
pub fn guarded(label: &str) -> String {
    if is_formula(label) { format!("'{label}") } else { label.to_owned() }
}

/// Undoes [`guarded`].
pub fn unguarded(label: &str) -> &str {
    label.strip_prefix('\'').filter(|label| is_formula(label)).unwrap_or(label)
}
