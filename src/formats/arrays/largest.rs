//! Which of a file's variables to read.

use crate::formats::common::{ParsedMatrix, ReadError, ReadOptions, choose};
use crate::warning::Warning;

/// Reads the variable that `layer` names, or else the largest. `variables` has each one's name and
/// shape, and `read` takes an index into it.
pub fn read(
    variables: Vec<(String, Vec<u64>)>,
    options: &ReadOptions,
    read: impl FnOnce(usize) -> Result<ParsedMatrix, ReadError>,
) -> Result<ParsedMatrix, ReadError> {
    let mut order = Vec::from_iter(0..variables.len());
    order.sort_by_key(|&at| {
        std::cmp::Reverse(variables[at].1.iter().copied().fold(1, u64::saturating_mul))
    });
    let names = Vec::from_iter(order.iter().map(|&at| variables[at].0.clone()));
    let chosen =
        choose("layer", options.layer.as_deref(), &names, "real two-dimensional variable")?;
    let mut parsed = read(order[chosen]).map_err(|error| error.within(&names[chosen]))?;
    parsed.read_as.layer = Some(names[chosen].clone());
    let mut others = order
        .iter()
        .skip(1)
        .map(|&at| &variables[at])
        .filter(|(_, shape)| shape.iter().all(|&size| size > 1));
    if let Some((other, _)) = others.next().filter(|_| options.layer.is_none()) {
        let message = format!(
            "{:?}, the largest variable, was read; `layer` picks another, such as {other:?}",
            names[0]
        );
        parsed.warnings.push(Warning::new("other_layers", message));
    }
    Ok(parsed)
}
