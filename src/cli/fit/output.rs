//! The directory that `nmf fit` writes to.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use serde_json::Value;

use super::display::plain;
use crate::cli::client::Client;
use crate::cli::outcome::Outcome;

/// Each file, and where it is below the job's own path.
const FILES: [(&str, &str); 5] = [
    ("w.csv", "/w?format=csv"),
    ("h.csv", "/h?format=csv"),
    ("trace.csv", "/trace?format=csv"),
    ("job.json", ""),
    ("survey.json", "/survey"),
];

pub struct Output<'a>(&'a Path);

impl<'a> Output<'a> {
    /// Called before the fit, lest a long one end with nowhere to go.
    pub fn prepare<'b>(dir: &'a Path, inputs: impl Iterator<Item = &'b Path>) -> Outcome<Self> {
        let writable = fs::create_dir_all(dir).and_then(|()| tempfile::tempfile_in(dir));
        writable.map_err(|error| format!("cannot write to {}: {error}", dir.display()))?;
        // Links and other spellings lead to the same inode.
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        for input in inputs {
            let same =
                |name| identity(&dir.join(name)).is_some_and(|file| Some(file) == identity(input));
            if let Some((name, _)) = FILES.into_iter().find(|(name, _)| same(*name)) {
                return Err(format!(
                    "the result's {name} would overwrite the input {}; give another directory with --out",
                    input.display()
                ).into());
            }
        }
        Ok(Self(dir))
    }

    /// Returns the names of the files.
    pub async fn save(&self, client: &Client, job: &Value) -> Outcome<Vec<&'static str>> {
        let surveyed = job["result"]["restarts"].is_object();
        let mut written = Vec::new();
        for (name, part) in FILES.into_iter().filter(|(_, part)| surveyed || *part != "/survey") {
            let (from, to) = (format!("{}{part}", plain(&job["links"]["self"])), self.0.join(name));
            self.download(client, &from, &to)
                .await
                .map_err(|error| format!("cannot write {}: {error}", to.display()))?;
            written.push(name);
        }
        Ok(written)
    }

    /// Under its name only once it is whole.
    async fn download(&self, client: &Client, from: &str, to: &Path) -> Outcome {
        let mut response = client.get(from).await?;
        let mut file = tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(self.0)?;
        while let Some(chunk) = response.chunk().await? {
            file.write_all(&chunk)?;
        }
        file.persist(to)?;
        Ok(())
    }
}
