//! Runs the readers that are built on other libraries in a process of their own.
//!
//! On a damaged file such a library may allocate whatever a header claims, recurse without end or
//! loop for ever. None of that can be caught within a process, and it would take the jobs down.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, Write};
use std::os::fd::AsFd;
use std::process::{Command, Stdio};

use rustix::process::{Resource, Rlimit, setrlimit};
use serde::{Deserialize, Serialize};

use super::{Format, ReadAs, ReadError, ReadOptions, Reading, Room, Spool, hdf5, parquet, sheet};
use crate::matrix::layout;
use crate::warning::Warning;

/// The hidden subcommand of `nmf` that calls [`answer`].
pub const SUBCOMMAND: &str = "read-isolated";

/// A reader gets this much memory, and so many times the file's size on top.
const BASE_MEMORY: u64 = 512 << 20;
const MEMORY_PER_BYTE: u64 = 400;
const BASE_SECONDS: u64 = 10;
const SLOWEST_BYTES_PER_SECOND: u64 = 20_000;

#[derive(Serialize, Deserialize)]
struct Request {
    format: Format,
    options: ReadOptions,
    room: Room,
    memory: u64,
    seconds: u64,
}

/// The first line of an answer. The matrix follows it.
type Verdict = Result<(ReadAs, Vec<Warning>), ReadError>;

pub fn read(
    file: Spool,
    format: Format,
    options: &ReadOptions,
    room: &Room,
) -> Result<Reading, ReadError> {
    let file = room.on_disk(file)?;
    let size = file.metadata()?.len();
    let memory = BASE_MEMORY + MEMORY_PER_BYTE * size;
    let seconds = BASE_SECONDS + size / SLOWEST_BYTES_PER_SECOND;
    let request = Request { format, options: options.clone(), room: room.clone(), memory, seconds };
    // Unlike the path, this still leads to the running program after an upgrade has replaced it.
    let program = match cfg!(target_os = "linux") {
        true => "/proc/self/exe".into(),
        false => std::env::current_exe()?,
    };
    let mut child = Command::new(program)
        .args([SUBCOMMAND, &serde_json::to_string(&request).map_err(io::Error::from)?])
        // Threads and reservations that are never used would count against the limit.
        .envs([("OPENBLAS_NUM_THREADS", "1"), ("MIMALLOC_ARENA_RESERVE", "32MiB")])
        .stdin(file)
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let answer = receive(BufReader::new(child.stdout.take().expect("it is piped")));
    child.wait()?;
    answer.unwrap_or_else(|_| {
        Err(ReadError::malformed(format!(
            "the {format} file is damaged, or needs more than {} MB or {seconds} s to read; \
             save it again, or in another format",
            memory >> 20
        )))
    })
}

fn receive(mut from: impl BufRead) -> io::Result<Result<Reading, ReadError>> {
    let mut line = String::new();
    from.read_line(&mut line)?;
    Ok(match serde_json::from_str::<Verdict>(&line)? {
        Ok((read_as, warnings)) => {
            Ok(Reading { content: layout::read(&mut from, u64::MAX)?, read_as, warnings })
        }
        Err(error) => Err(error),
    })
}

/// The other process: reads the file that is its standard input.
pub fn answer(request: &str) -> io::Result<()> {
    let Request { format, options, room, memory, seconds } = serde_json::from_str(request)?;
    for (resource, limit) in
        [(Resource::Data, memory), (Resource::Cpu, seconds), (Resource::Core, 0)]
    {
        // This fails only where a stricter limit is in force.
        let _ = setrlimit(resource, Rlimit { current: Some(limit), maximum: Some(limit) });
    }
    let mut file = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    file.rewind()?;
    let reading = match format {
        Format::Parquet => parquet::read(file, &options, &room),
        Format::H5ad | Format::H5 => hdf5::read(file, &options, &room),
        _ => sheet::read(&mut file, format, &options, &room),
    };
    let mut out = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    let verdict = reading.as_ref().map(|reading| (&reading.read_as, &reading.warnings));
    writeln!(out, "{}", serde_json::to_string(&verdict)?)?;
    reading.map_or(Ok(()), |reading| layout::write(&reading.content, out))
}
