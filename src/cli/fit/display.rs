//! What `nmf fit` shows while a job runs, and when it has ended.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

const STEPS: f64 = 1000.0;

/// A progress bar. It is drawn on standard error, and only if that is a terminal.
pub struct Bar {
    bar: ProgressBar,
    /// The iteration and the error that were last shown.
    last: Option<(f64, f64)>,
    is_reading: bool,
}

impl Bar {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{spinner} [{bar:24}] {elapsed} {wide_msg}")
            .expect("it is valid");
        let bar = ProgressBar::new(STEPS as u64)
            .with_style(style.progress_chars("=> "))
            .with_finish(ProgressFinish::AndClear);
        bar.set_message("reading");
        bar.enable_steady_tick(Duration::from_millis(100));
        Self { bar, last: None, is_reading: false }
    }

    pub fn say(&self, message: impl ToString) {
        self.bar.set_message(message.to_string());
    }

    pub fn show(&mut self, job: &Value) {
        if let Some(share) = job["progress"]["read"].as_f64() {
            self.say(if share < 1.0 { "reading" } else { "storing" });
            self.is_reading = true;
            return self.bar.set_position((share * STEPS) as u64);
        } else if std::mem::take(&mut self.is_reading) {
            self.bar.set_position(0);
        }
        let [iteration, error, seconds, runs, finished] =
            ["iteration", "relative_error", "seconds", "runs", "runs_finished"]
                .map(|name| job["progress"][name].as_f64());
        let (Some(iteration), Some(error)) = (iteration, error) else {
            return self.say(plain(&job["status"]));
        };
        let limit = |name: &str| job["params"][name].as_f64().unwrap_or(f64::INFINITY);
        let share = if let Some((runs, finished)) =
            runs.zip(finished).filter(|(runs, _)| *runs > 1.0)
        {
            self.say(format!("{}: {finished} of {runs} runs", plain(&job["progress"]["stage"])));
            finished / runs
        } else {
            self.say(format!("iteration {iteration}, relative error {}", short(error)));
            // The relative gain over ten iterations falls about geometrically until it reaches
            // `tol`, so the ratio of their logarithms estimates the progress.
            let gain = self
                .last
                .replace((iteration, error))
                .map_or(1.0, |(then, before)| 10.0 * (before / error - 1.0) / (iteration - then));
            let settled = Some(gain.ln() / limit("tol").ln())
                .filter(|share| share.is_finite())
                .unwrap_or(0.0);
            settled
                .min(0.95)
                .max(iteration / limit("max_iterations"))
                .max(seconds.unwrap_or(0.0) / limit("max_seconds"))
        };
        self.bar.set_position(self.bar.position().max((share * STEPS) as u64));
    }
}

fn short(number: f64) -> String {
    if (1e-3..1e6).contains(&number.abs()) {
        format!("{number:.5}")
    } else {
        format!("{number:.2e}")
    }
}

/// A JSON value as text for the terminal. Control characters become spaces, since the terminal
/// would obey any that are in a user's labels.
pub fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned).replace(char::is_control, " ")
}

pub fn chose_rank(job: &Value) -> bool {
    !job["params"]["ranks"].is_null() || job["params"]["rank"] == "auto"
}

/// The summary that is printed at the end. The job must have a result.
pub fn summary(job: &Value) -> String {
    let (matrix, result) = (&job["matrix"], &job["result"]);
    let number = |value: &Value| value.as_f64().unwrap_or_default();
    let suggested = if chose_rank(job) { " (suggested by the survey)" } else { "" };
    let mut text = format!(
        "{}×{} at rank {}{suggested}: relative error {}\n{} iterations of {} in {:.2} s, stopped by {}\n",
        matrix["rows"],
        matrix["cols"],
        result["rank"],
        short(number(&result["relative_error"])),
        result["iterations"],
        plain(&job["params"]["solver"]),
        number(&result["seconds"]),
        plain(&result["stop_reason"]),
    );
    if let Some(processes) = result["processes"].as_u64() {
        text += &format!("{processes} processes shared the matrix\n");
    } else if result["device"] == "gpu" {
        text += "it ran on a GPU\n";
    } else if job["streamed"] == true {
        text += "the matrix was streamed from the disk\n";
    }
    if let Some(count) = result["restarts"]["count"].as_u64().filter(|&count| count > 1) {
        text += &match job["params"]["combine"] == "consensus" {
            true => format!("the consensus of {count} starts\n"),
            false => format!(
                "the best of {count} starts, of which {} came as close\n",
                result["restarts"]["near_best"]
            ),
        };
    }
    if let Some(dispersion) = result["dispersion"].as_f64() {
        text += &format!("dispersion {}\n", short(dispersion));
    }
    if let Some(cells) = result["discounted_cells"].as_u64() {
        let [plain, robust] =
            ["objective", "robust_objective"].map(|name| short(number(&result[name])));
        text += &format!("{cells} cells discounted: objective {plain}, robust {robust}\n");
    }
    for (field, name) in [("stability", "stability"), ("found_again", "found again")] {
        if let Some(values) = result[field].as_array() {
            let values = Vec::from_iter(values.iter().map(|value| format!("{:.2}", number(value))));
            text += &format!("{name} of each component: {}\n", values.join(" "));
        }
    }
    for warning in job["warnings"].as_array().into_iter().flatten() {
        text += &format!("warning: {}\n", plain(&warning["message"]));
    }
    text
}

/// A line for each rank of a survey.
pub fn ranks_table(survey: &Value) -> String {
    const MEASURES: [&str; 5] =
        ["relative_error", "holdout_error", "cophenetic", "dispersion", "silhouette"];
    let line = |rank: &str, cells: [String; 5], note: &str| {
        format!("{rank:>4}{}{note}\n", cells.map(|cell| format!("{cell:>16}")).concat())
    };
    let mut text = line("rank", MEASURES.map(String::from), "");
    for at in survey["ranks"].as_array().into_iter().flatten() {
        let cells = MEASURES.map(|name| at[name].as_f64().map_or("-".into(), short));
        let note = if at["rank"] == survey["suggested_rank"] { "  suggested" } else { "" };
        text += &line(&plain(&at["rank"]), cells, note);
    }
    text
}

/// A line for each component that has markers with labels.
pub fn markers_table(components: &Value) -> String {
    let line = |component: &Value| {
        let labels = component["markers"].as_array()?.iter().take(8).map(|marker| &marker["label"]);
        let labels = Vec::from_iter(labels.filter(|label| !label.is_null()).map(plain));
        (!labels.is_empty())
            .then(|| format!("{}: {}\n", plain(&component["name"]), labels.join(", ")))
    };
    components["items"].as_array().into_iter().flatten().filter_map(line).collect()
}

/// A line for each component that has a match.
pub fn matches_table(components: &Value) -> String {
    let line = |component: &Value| {
        let (found, name) = (&component["match"], plain(&component["name"]));
        let (cosine, index) = (found["cosine"].as_f64()?, found["index"].as_u64()?);
        let entry = if found["label"].is_null() {
            format!("entry {}", index + 1)
        } else {
            plain(&found["label"])
        };
        Some(format!("{name} is most like {entry}, at a cosine of {cosine:.3}\n"))
    };
    components["items"].as_array().into_iter().flatten().filter_map(line).collect()
}
