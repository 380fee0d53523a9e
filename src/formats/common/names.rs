//! Labels in files of their own, as 10x Genomics puts them beside a `matrix.mtx`.

use std::io::BufRead;

use super::error::ReadError;
use super::source::first_bytes;
use super::spool::{Room, Spool};
use super::text::{self, Encoding};

/// Files with a line for each row, and for each column, of the matrix.
#[derive(Default)]
pub struct NameFiles {
    pub features: Option<Spool>,
    pub barcodes: Option<Spool>,
}

impl NameFiles {
    /// `part` is `features` or `barcodes`. A feature's line has its id and then its name.
    pub fn read(part: &str, file: Spool, room: &Room) -> Result<Vec<String>, ReadError> {
        read(file, usize::from(part == "features"), room).map_err(|error| error.within(part))
    }
}

/// Of each line, the tab-separated field at `preferred`, or the first where it has no such field.
fn read(file: Spool, preferred: usize, room: &Room) -> Result<Vec<String>, ReadError> {
    let (mut file, _) = room.expand(file, &mut 0)?;
    let encoding = Encoding::detect(&first_bytes(&mut file)?);
    let mut names = Vec::new();
    for line in text::lines(file, encoding).lines() {
        let line = line?;
        let name = line
            .split('\t')
            .nth(preferred)
            .filter(|name| !name.is_empty())
            .or(line.split('\t').next());
        names.extend(name.filter(|_| !line.is_empty()).map(str::to_owned));
    }
    Ok(names)
}

/// The name of a component that has none of its own.
pub fn component_name(index: usize) -> String {
    format!("component_{}", index + 1)
}
