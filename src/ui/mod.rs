//! The web page and the API's reference: static files that are clients of the API like any other.

use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::routing::get;
use axum::{Extension, Router};

use crate::jobs::Prefix;

/// The content security policy: nothing from other origins, no inline scripts or styles, and no
/// strings assigned as HTML.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

macro_rules! assets {
    ($($name:literal),*) => {
        [
            ("/", include_str!("assets/index.html")),
            ("/docs", include_str!("assets/docs.html")),
            ("/assets/example.csv", include_str!("../../examples/baskets.csv")),
            $((concat!("/assets/", $name), include_str!(concat!("assets/", $name)))),*
        ]
    };
}

const FILES: &[(&str, &str)] = &assets!(
    "api.js",
    "axes.js",
    "chart.js",
    "compare.js",
    "components.js",
    "convergence.js",
    "diagnostics.js",
    "docs.js",
    "dom.js",
    "drawings.js",
    "factors.js",
    "heatmap.js",
    "icon.svg",
    "job.js",
    "labels.js",
    "list.js",
    "main.js",
    "new-job.js",
    "options.js",
    "save.js",
    "style.css",
    "survey.js"
);

/// Whether `path` is one of the static files. They need no API key, since they hold no user's data.
/// The page asks for a key when the API wants one.
pub fn serves(path: &str) -> bool {
    FILES.iter().any(|(known, _)| *known == path)
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(path, content)| {
        let media_type = match path.rsplit_once('.') {
            Some((_, "js")) => "text/javascript; charset=utf-8",
            Some((_, "css")) => "text/css; charset=utf-8",
            Some((_, "csv")) => "text/csv; charset=utf-8",
            Some((_, "svg")) => "image/svg+xml",
            _ => "text/html; charset=utf-8",
        };
        let headers = [
            (CONTENT_TYPE, media_type),
            (CONTENT_SECURITY_POLICY, POLICY),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (REFERRER_POLICY, "same-origin"),
            (CACHE_CONTROL, "no-cache"),
        ];
        let serve = move |Extension(prefix): Extension<Prefix>| async move {
            match media_type.starts_with("text/html") {
                true => (headers, content.replace("=\"/", &format!("=\"{prefix}/"))),
                false => (headers, content.to_owned()),
            }
        };
        router.route(path, get(serve))
    })
}
