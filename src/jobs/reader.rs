//! Reads uploads off the async threads, within the memory that the running jobs leave.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::error::{Code, Error};
use super::submission::{Role, Upload};
use crate::blocking::spawn_blocking;
use crate::formats::{Fault, NameFiles, Opened, ReadOptions, Reading, Room};
use crate::matrix::{Labelled, Matrix};
use crate::memory::{Budget, Reservation};
use crate::store::MatrixInfo;
use crate::warning::Warning;

/// A request may take this much even when jobs have reserved everything.
const ALWAYS_THERE: u64 = 16 << 20;

#[derive(Clone)]
pub struct Reader {
    pub room: Room,
    pub memory: Budget,
    /// The budget in megabytes. Uploads wait here for each other, but never for a job.
    turns: Arc<Semaphore>,
}

/// An upload, with the reservation of the memory that it takes until it is stored.
pub(super) struct Read {
    pub info: MatrixInfo,
    pub content: Labelled,
    pub reservation: Reservation,
}

fn megabytes(bytes: u64) -> u32 {
    (bytes >> 20).min(1 << 28) as u32
}

impl Reader {
    pub fn new(room: Room, memory: Budget) -> Self {
        Self { room, turns: Arc::new(Semaphore::new(megabytes(memory.total) as usize)), memory }
    }

    /// Runs `work` with as much of the `wanted` memory as there is.
    pub async fn with_memory<T: Send + 'static>(
        &self,
        wanted: u64,
        work: impl FnOnce(u64) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        // One that may not get all it wants goes alone, or each would take what is always there.
        let share = if megabytes(wanted) > megabytes(self.memory.free()) {
            self.memory.total
        } else {
            wanted
        };
        let turn = Arc::clone(&self.turns)
            .acquire_many_owned(megabytes(share.min(self.memory.total)))
            .await;
        let reservation = self.memory.reserve(wanted.min(self.memory.free().max(ALWAYS_THERE)));
        spawn_blocking(move || {
            let (_turn, reservation) = (turn, reservation);
            work(reservation.bytes)
        })
        .await?
    }

    /// For `what` a request does with matrices that are already stored.
    pub(super) fn set_aside(&self, bytes: u64, what: &str) -> Result<Reservation, Error> {
        match self.memory.free().max(ALWAYS_THERE) {
            free if bytes <= free => Ok(self.memory.reserve(bytes)),
            free => Err(self.out_of_memory(format!("{what} needs {} MB", bytes >> 20), free)),
        }
    }

    /// `cause` says that something did not fit in `memory`.
    pub fn out_of_memory(&self, cause: String, memory: u64) -> Error {
        if memory < self.memory.total - self.memory.total / 8 {
            Code::Unavailable.because(format!(
                "{cause}, and running jobs hold the rest of the memory; try again later"
            ))
        } else {
            Code::TooLarge.because(format!(
                "{cause}; send a sparse or binary format, or give the service more memory"
            ))
        }
    }

    /// The options and names are those for `matrix`.
    pub(super) async fn read(
        &self,
        role: Role,
        upload: Upload,
        options: &ReadOptions,
        names: &mut NameFiles,
    ) -> Result<Read, Error> {
        let (options, names) = if role == Role::Matrix {
            (options.clone(), std::mem::take(names))
        } else {
            Default::default()
        };
        let this = self.clone();
        let file = match upload {
            Upload::File(file) => file,
            Upload::Inline(reading) => {
                let finish = move || {
                    this.described(
                        role,
                        reading
                            .finished(&options, names, &this.room)
                            .map_err(|error| error.within(role))?,
                    )
                };
                return spawn_blocking(finish).await?;
            }
        };
        let (room, given) = (self.room.clone(), options.clone());
        let file = spawn_blocking(move || Opened::new(file, &given, &room))
            .await?
            .map_err(|error| error.within(role))?;
        self.with_memory(file.worst_case_bytes(), move |memory| {
            match file
                .read(&options, names, &this.room, memory, role == Role::Matrix)
                .map_err(|error| error.within(role))
            {
                Ok(reading) => this.described(role, reading),
                Err(error) if error.fault == Fault::NoMemory => {
                    Err(this.out_of_memory(error.message, memory))
                }
                Err(error) => Err(error.into()),
            }
        })
        .await
    }

    fn described(&self, role: Role, reading: Reading) -> Result<Read, Error> {
        let Reading { content, read_as, warnings, first_negative } = reading;
        let mut info =
            MatrixInfo { read_as: Some(read_as), warnings, ..MatrixInfo::of(&content.matrix) };
        if !info.sum.is_finite() {
            return Err(Code::InvalidMatrix
                .because(format!("{role}: the entries are too large to add up; rescale them")));
        }
        if let Some(place) = &mut info.first_negative {
            *place = first_negative.unwrap_or_else(|| place.clone());
            info.warnings.push(Warning::new(
                NEGATIVE_ENTRIES,
                format!("{place} is negative, which a job takes only with `uncertainty`, negatives=keep or model=semi"),
            ));
        }
        let held = if matches!(content.matrix, Matrix::Streamed(_)) { 0 } else { info.bytes };
        Ok(Read { reservation: self.memory.reserve(held), info, content })
    }
}

/// The code of a warning that concerns an upload, and no job that has been accepted.
pub(super) const NEGATIVE_ENTRIES: &str = "negative_entries";
