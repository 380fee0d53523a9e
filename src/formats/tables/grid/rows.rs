//! A source of rows: delimited text, or a sheet.

use std::sync::mpsc;
use std::{io, thread};

use super::notes::drop_notes;
use super::record::Record;
use crate::formats::common::{ReadError, ReadOptions, Spill};

const SAMPLE_RECORDS: usize = 200;
const SAMPLE_BYTES: usize = 512 * 1024;
const BATCH_BYTES: usize = 128 * 1024;

pub trait Grid: Send {
    /// Calls `visit` with each row from the first on, for as long as it returns true.
    fn scan(&mut self, visit: &mut dyn FnMut(&Record) -> bool) -> io::Result<()>;

    /// When and where to spill the table's numbers to the disk.
    fn spill(&self) -> Spill {
        Spill::default()
    }

    /// The first rows that are not blank: enough to tell the layout by.
    fn sample(&mut self, options: &ReadOptions) -> io::Result<Vec<Record>> {
        let (mut sample, mut bytes) = (Vec::new(), 0);
        self.scan(&mut |record| {
            if record.line > options.skip_lines.unwrap_or(0) && !record.is_blank() {
                bytes += record.bytes();
                sample.push(record.clone());
            }
            sample.len() < SAMPLE_RECORDS && (sample.len() < 12 || bytes < SAMPLE_BYTES)
        })?;
        drop_notes(&mut sample);
        Ok(sample)
    }
}

/// Calls `visit` with each row until it fails. Another thread splits the following rows into cells
/// meanwhile.
pub fn for_each_row(
    grid: &mut dyn Grid,
    mut visit: impl FnMut(&Record) -> Result<(), ReadError>,
) -> Result<(), ReadError> {
    let (sender, batches) = mpsc::sync_channel(4);
    thread::scope(|scope| {
        let cutter = scope.spawn(move || {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            let scanned = grid.scan(&mut |record| {
                batch.push(record.clone());
                bytes += record.bytes();
                bytes < BATCH_BYTES || {
                    bytes = 0;
                    sender.send(std::mem::take(&mut batch)).is_ok()
                }
            });
            // The receiver is gone only if it has failed, and then its error is the one reported.
            let _ = sender.send(batch);
            scanned
        });
        batches.into_iter().flatten().try_for_each(|record| visit(&record))?;
        Ok(cutter.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
    })
}
