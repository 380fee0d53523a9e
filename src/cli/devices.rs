//! `nmf devices`: the GPUs that a service here would use, or why it would use none.

use std::io::Write;

use super::outcome::Outcome;
use super::settings::Gpus;

pub fn list(settings: Gpus) -> Outcome {
    let (devices, mut text) = (settings.devices(), String::new());
    for (number, device) in devices.find_blocking().iter().flatten() {
        text += &match device {
            Ok(device) => {
                let (name, megabytes) = (&device.card.gpu.name, device.memory.total >> 20);
                let verdict = device
                    .fault()
                    .map_or("it passed its self-check".into(), |why| format!("not used, as {why}"));
                format!("GPU {number}: {name}, {megabytes} MB for jobs; {verdict}\n")
            }
            Err(why) => format!("GPU {number}: not used, as it could not be opened: {why}\n"),
        };
    }
    if text.is_empty() {
        text = format!("no GPU: {}\n", devices.why_none());
    }
    // A closed pipe, as with `| head`, is not an error.
    let _ = std::io::stdout().write_all(text.as_bytes());
    Ok(())
}
