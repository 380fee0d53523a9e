//! The directory that `nmf fit` writes to.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use serde_json::Value;

use crate::cli::client::{Client, path_of};
use crate::cli::outcome::Outcome;

/// A file's name, where it is below the job's own path, and when it is written.
type File = (&'static str, &'static str, When);

#[derive(Clone, Copy)]
enum When {
    Always,
    Surveyed,
    Bootstrapped,
    Diagnosed,
    Marked,
}

pub const COMPONENTS: &str = "components.json";

const FILES: [File; 11] = [
    ("w.csv", "/w?format=csv", When::Always),
    ("h.csv", "/h?format=csv", When::Always),
    ("trace.csv", "/trace?format=csv", When::Always),
    ("job.json", "", When::Always),
    ("survey.json", "/survey", When::Surveyed),
    ("w_q05.csv", "/w?format=csv&quantile=0.05", When::Bootstrapped),
    ("w_q95.csv", "/w?format=csv&quantile=0.95", When::Bootstrapped),
    ("h_q05.csv", "/h?format=csv&quantile=0.05", When::Bootstrapped),
    ("h_q95.csv", "/h?format=csv&quantile=0.95", When::Bootstrapped),
    ("diagnostics.json", "/diagnostics", When::Diagnosed),
    (COMPONENTS, "/components?top=30", When::Marked),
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
            if let Some((name, ..)) = FILES.into_iter().find(|(name, ..)| same(*name)) {
                return Err(format!(
                    "the result's {name} would overwrite the input {}; give another directory with --out",
                    input.display()
                ).into());
            }
        }
        Ok(Self(dir))
    }

    /// Returns the names of the files.
    pub async fn save(
        &self,
        client: &Client,
        job: &Value,
        diagnostics: bool,
        markers: bool,
    ) -> Outcome<Vec<&'static str>> {
        let is_due = |&(.., when): &File| match when {
            When::Always => true,
            When::Surveyed => job["result"]["restarts"].is_object(),
            When::Bootstrapped => job["result"]["bootstrap_fits"].as_u64() > Some(0),
            When::Diagnosed => diagnostics,
            When::Marked => markers,
        };
        let mut written = Vec::new();
        for (name, part, _) in FILES.into_iter().filter(is_due) {
            let (from, to) = (format!("{}{part}", path_of(job)), self.0.join(name));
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
